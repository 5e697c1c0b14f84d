"""The passes of training: their schedule, and running them with a checkpoint."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float

from jaxmsp._errors import InputError
from jaxmsp._features import Features
from jaxmsp._packing import pack
from jaxmsp._progress import track
from jaxmsp._results import Alignment
from jaxmsp.batching import sum_batches
from jaxmsp.density import Emissions
from jaxmsp.hmm._batches import GraphBatch
from jaxmsp.hmm._densities import count_gaussians, maximized, split
from jaxmsp.hmm._estimation import Statistics, count_labelled, expect, labelled_states, updated_stay
from jaxmsp.hmm._model import HMM

# A flat start sharpens the acoustic scores step by step, with one shared variance and fixed self-loops,
# so that it does not commit to its first guess.
_WARM_UP_SCALES = (0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56)

Curves = dict[str, tuple[float, ...]]


class Checkpoint(Protocol):
    """Somewhere to keep training's state between iterations, such as `jaxmsp.Checkpoint`."""

    def load(self) -> Mapping[str, Any] | None: ...

    def save(self, state: Mapping[str, Any]) -> None: ...


class Data(NamedTuple):
    """The training utterances. Those `held` out sit out some passes, so that they can set the penalties."""

    keys: list[str]
    held: frozenset[str]
    features: Features
    batches: list[GraphBatch]
    variance: Float[np.ndarray, " dim"]
    mesh: Mesh | None


class Pass(NamedTuple):
    """One EM step, and what follows it: a change to densities over streams, tuning, or a split."""

    scale: float = 1.0
    best_path: bool = False
    holds_out: bool = False
    recorded: bool = False
    converts: bool = False
    tunes: bool = False
    splits_to: int = 0


def schedule(
    widths: Sequence[int], iterations: int, *, flat: bool, best_path: bool, converts: bool, tunes: bool
) -> list[Pass]:
    """The warm-up, then a stage for each mixture width.

    Held-out speakers miss the stage before the last. They leave and return where the model changes size, or
    in passes that are not recorded, so that the recorded likelihood never falls between splits.
    """
    passes = [Pass(scale) for scale in _WARM_UP_SCALES] if flat else []
    plain = Pass(best_path=best_path)
    if converts:
        passes += [plain, plain, plain._replace(converts=True, holds_out=tunes)]
    elif tunes and len(widths) == 1:
        passes += [plain._replace(holds_out=True)] * 2
    if tunes and len(widths) == 1:
        passes.append(plain._replace(holds_out=True, tunes=True))
    for stage, wider in enumerate([*widths[1:], 0]):
        step = plain._replace(recorded=True, holds_out=tunes and stage < len(widths) - 1)
        passes += [step] * (iterations - 1)
        passes.append(step._replace(splits_to=wider, tunes=tunes and stage == len(widths) - 2))
    return passes


def _maximize(model: HMM, statistics: Statistics, data: Data, *, warming: bool = False) -> HMM:
    emissions = maximized(model.emissions, statistics.emissions, data.variance, tied_variance=warming)
    return replace(
        model, emissions=emissions, stay=model.stay if warming else updated_stay(model, statistics)
    )


def from_labels(model: HMM, data: Data, alignments: Mapping[str, Alignment]) -> HMM:
    """The model that the labelled phones give, each divided evenly among its states."""

    def count(item: GraphBatch) -> Statistics:
        keys = [data.keys[index] for index in item.batch.indices]
        states = [
            labelled_states(model, alignments.get(k, Alignment(())), data.features.lengths[k]) for k in keys
        ]
        return count_labelled(
            model, pack([data.features[key] for key in keys], item.batch), np.concatenate(states)
        )

    statistics = sum_batches(count, data.batches, mesh=data.mesh)
    if not np.asarray(statistics.occupancy)[model.states[0] :].any():
        raise InputError("the alignments label none of these utterances with the transcripts' phones")
    return _maximize(model, statistics, data)


def _expect(model: HMM, data: Data, step: Pass, learner: Emissions | None) -> Statistics:
    def one_batch(item: GraphBatch) -> Statistics:
        keys = [data.keys[index] for index in item.batch.indices]
        # A held-out utterance keeps its place with no frames, so that no batch changes shape.
        spans = [slice(0 if step.holds_out and key in data.held else None) for key in keys]
        packed = pack(list(map(data.features.read, keys, spans)), item.batch)
        return expect(model, packed, item.graphs, best_path=step.best_path, scale=step.scale, learner=learner)

    return sum_batches(one_batch, data.batches, mesh=data.mesh)


def run_passes(
    model: HMM,
    data: Data,
    passes: Sequence[Pass],
    *,
    convert: Callable[[], Emissions],
    tune: Callable[[HMM], HMM],
    checkpoint: Checkpoint | None,
    fingerprint: str,
    progress: bool,
) -> tuple[HMM, Curves]:
    curves: Curves = {"log_likelihood": (), "gaussians": ()}
    saved, done = checkpoint.load() if checkpoint else None, 0
    if saved and saved.get("fingerprint") == fingerprint:
        model, curves, done = replace(model, **saved["model"]), saved["curves"], saved["done"]
    for index in track(range(done, len(passes)), "HMM training", progress):
        step = passes[index]
        learner = convert() if step.converts else None
        statistics = _expect(model, data, step, learner)
        if step.recorded:
            frames = sum(
                data.features.lengths[k] for k in data.keys if not (step.holds_out and k in data.held)
            )
            point = float(statistics.log_likelihood) / frames, count_gaussians(model.emissions)
            curves = {
                name: (*curves[name], value)
                for name, value in zip(("log_likelihood", "gaussians"), point, strict=True)
            }
        model = replace(model, emissions=learner or model.emissions)
        model = _maximize(model, statistics, data, warming=step.scale < 1)
        if step.tunes:
            model = tune(model)
        if step.splits_to:
            model = replace(model, emissions=split(model, statistics.occupancy, step.splits_to))
        if checkpoint:
            state = {name: getattr(model, name) for name in ("emissions", "stay", "phone_loop", "word_loop")}
            checkpoint.save({"fingerprint": fingerprint, "model": state, "curves": curves, "done": index + 1})
    return model, curves
