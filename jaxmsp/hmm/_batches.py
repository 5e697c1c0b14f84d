"""Utterances and their graphs in batches, one shape to a length bucket."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxmsp.batching import Batch, plan
from jaxmsp.trellis import Graph
from jaxmsp.trellis._graph import common_layout, stack

_STATES_STEP = 32


class GraphBatch(NamedTuple):
    batch: Batch
    graphs: Graph


def graph_batches(lengths: Sequence[int], graph_of: Callable[[int], Graph]) -> list[GraphBatch]:
    """Plan batches for items of these lengths, and stack each batch's graphs."""
    buckets = defaultdict(list)
    for batch in plan(lengths):
        buckets[batch.length].append(batch)
    stacked = []
    for batches in buckets.values():
        graphs = {index: graph_of(index) for batch in batches for index in batch.indices}
        layout = common_layout(list(graphs.values()), round_to=_STATES_STEP)
        for batch in batches:
            wide = stack([graphs[index] for index in batch.indices], layout, batch.size)
            narrow = jax.tree.map(lambda x: x.astype(np.float32) if x.dtype.kind == "f" else x, wide)
            stacked.append(GraphBatch(batch, narrow))
    return stacked
