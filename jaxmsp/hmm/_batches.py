"""Utterances and their graphs in batches, one shape to a length bucket."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import jax
import numpy as np

from jaxmsp.batching import Batch, plan
from jaxmsp.trellis import Graph
from jaxmsp.trellis._graph import common_layout, stack

_STATES_STEP = 32
# About as many trellis cells as take the time of one compilation.
_CELLS_WORTH_A_PROGRAM = 1e8


class GraphBatch(NamedTuple):
    batch: Batch
    graphs: Graph


def graph_batches(
    lengths: Sequence[int], graph_of: Callable[[int], Graph], *, passes: int = 1
) -> list[GraphBatch]:
    """Plan batches for items of these lengths, and stack each batch's graphs.

    Batches that will be run for many `passes` may take a second, narrower shape in a bucket.
    """
    stacked = []
    for _, bucket in groupby(plan(lengths), lambda batch: batch.length):
        batches = list(bucket)
        _, size, length = batches[0]
        graphs = {index: graph_of(index) for batch in batches for index in batch.indices}
        members = sorted(graphs, key=lambda index: len(graphs[index].emission))
        widths = np.array([len(graphs[index].emission) for index in members])
        saved = (
            (widths[-1] - widths[size - 1 :: size])
            * np.arange(size, len(members) + 1, size)
            * length
            * passes
        )
        split = size * (saved.argmax() + 1) if saved.max(initial=0) > _CELLS_WORTH_A_PROGRAM else 0
        for group in filter(None, (members[:split], members[split:])):
            layout = common_layout([graphs[index] for index in group], round_to=_STATES_STEP)
            for start in range(0, len(group), size):
                batch = Batch(tuple(group[start : start + size]), size, length)
                wide = stack([graphs[index] for index in batch.indices], layout, size)
                stacked.append(GraphBatch(batch, jax.tree.map(_single_precision, wide)))
    return stacked


def _single_precision(array: np.ndarray) -> np.ndarray:
    return array.astype(np.float32) if array.dtype.kind == "f" else array
