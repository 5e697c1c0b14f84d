"""The one path from items of many lengths to a few fixed shapes, and from there to devices."""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Shaped

__all__ = ["Batch", "bucket", "map_batches", "pad", "plan", "sum_batches"]

Item = TypeVar("Item")
Tree = TypeVar("Tree")

_MOST_THREADS = 8


class Batch(NamedTuple):
    """Which items share a call, and the padded shape `[size, length]` that they get."""

    indices: tuple[int, ...]
    size: int
    length: int


def bucket(length: int, smallest: int = 1) -> int:
    """Round up to `smallest` times a power of two, so that few shapes are ever compiled."""
    return smallest << max(0, -(-int(length) // smallest) - 1).bit_length()


def plan(lengths: Sequence[int], *, budget: int = 8192, smallest: int = 128) -> list[Batch]:
    """Group items by length bucket, about `budget` padded elements to a batch, one shape to a bucket."""
    buckets = defaultdict(list)
    for index in np.argsort(lengths, kind="stable").tolist():
        buckets[bucket(lengths[index], smallest)].append(index)
    batches = []
    for length, members in buckets.items():
        size = min(max(1, budget // length), bucket(len(lengths)))
        batches += [Batch(tuple(members[i : i + size]), size, length) for i in range(0, len(members), size)]
    return batches


def pad(
    arrays: Sequence[Shaped[np.ndarray, "..."]], size: int, length: int, fill: float = 0
) -> Shaped[np.ndarray, "size length ..."]:
    """Stack arrays that differ along their first axis, filling the rest of `[size, length, ...]`."""
    padded = np.full((size, length, *arrays[0].shape[1:]), fill, arrays[0].dtype)
    for row, array in zip(padded, arrays, strict=False):
        row[: len(array)] = array
    return padded


def map_batches(
    function: Callable[[Item], Tree], batches: Iterable[Item], *, mesh: Mesh | None = None
) -> Iterator[Tree]:
    """Yield `function(batch)` in order, as NumPy arrays, with a few batches in flight at a time."""
    workers = min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[Tree]] = deque()
        for batch in batches:
            pending.append(pool.submit(lambda item: jax.device_get(function(item)), batch))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def sum_batches(
    function: Callable[[Item], Tree], batches: Iterable[Item], *, mesh: Mesh | None = None
) -> Tree:
    """Add up `function(batch)`, a tree of arrays, over all batches."""
    total: Any = None
    for part in map_batches(function, batches, mesh=mesh):
        total = part if total is None else jax.tree.map(np.add, total, part)
    return total
