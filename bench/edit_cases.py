"""All-pairs edit distances between tokens of 25 streams, beside rapidfuzz."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import Case, Peer
from rapidfuzz.distance import Indel, Levenshtein
from rapidfuzz.process import cdist

from jaxmsp import edit

STREAMS, LEVELS = 25, 10


def _tokens(count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Log-normal durations like those of read phones: a mean of 8 frames, and a tail past 32."""
    spans = np.clip(np.rint(rng.lognormal(np.log(7), 0.55, count)), 1, 60).astype(int)
    return [rng.integers(LEVELS, size=(span, STREAMS), dtype=np.int8) for span in spans]


def _by_rapidfuzz(queries: list[np.ndarray], templates: list[np.ndarray], **options: Any) -> np.ndarray:
    total = np.zeros((len(queries), len(templates)), np.uint16)
    for stream in range(STREAMS):
        sides = ([token[:, stream].tobytes() for token in side] for side in (queries, templates))
        total += cdist(*sides, dtype=np.uint16, workers=-1, **options)
    return total


def _case(name: str, shape: tuple[int, int], costs: edit.Costs, peer: Callable[..., np.ndarray]) -> Case:
    rng = np.random.default_rng(0)
    queries, templates = (_tokens(count, rng) for count in shape)
    return Case(
        name,
        lambda: edit.pairwise_distances(queries, templates, metric=edit.Metric(costs)),
        {"rapidfuzz": Peer(partial(peer, queries, templates), np.array_equal)},
        f"{shape[0]:,} x {shape[1]:,} tokens x {STREAMS} streams, costs {tuple(costs)}",
    )


def template_distances() -> Case:
    peer = partial(_by_rapidfuzz, scorer=Indel.distance)
    return _case("template_distances", (2048, 3900), edit.Costs(1, 1, 2), peer)


def weighted_edit() -> Case:
    peer = partial(_by_rapidfuzz, scorer=Levenshtein.distance, scorer_kwargs={"weights": (2, 3, 4)})
    return _case("weighted_edit", (256, 3900), edit.Costs(2, 3, 4), peer)


CASES = [template_distances, weighted_edit]
