"""The one path from items of many lengths to a few fixed shapes, and from there to devices."""

import os
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Shaped

__all__ = ["Batch", "bucket", "map_batches", "pad", "plan", "sum_batches"]

Item = TypeVar("Item")
Tree = TypeVar("Tree")

_CPU_BUDGET, _ACCELERATOR_BUDGET = 4096, 65536
_MOST_THREADS = 8
_ROUNDS_PER_EXCHANGE = 8


class Batch(NamedTuple):
    """Which items share a call, and the padded shape `[size, length]` that they get."""

    indices: tuple[int, ...]
    size: int
    length: int


def bucket(length: int, smallest: int = 1, steps: int = 1) -> int:
    """Round up to `smallest` times a power of two, so that few shapes are ever compiled.

    With more `steps`, there are that many evenly spaced buckets to each doubling.
    """
    whole = smallest << max(0, -(-int(length) // smallest) - 1).bit_length()
    step = max(1, whole // (2 * steps))
    return whole if whole == smallest else min(whole, whole // 2 - (whole // 2 - int(length)) // step * step)


def plan(
    lengths: Sequence[int], *, budget: int | None = None, smallest: int = 128, steps: int = 1
) -> list[Batch]:
    """Group items by length bucket, about `budget` padded elements to a batch, one shape to a bucket.

    The default budget keeps a CPU's trellis near its cache, and gives an accelerator more work per call.
    """
    budget = budget or (_CPU_BUDGET if jax.default_backend() == "cpu" else _ACCELERATOR_BUDGET)
    order, batches = np.argsort(lengths, kind="stable").tolist(), []
    # From the longest down, so that shorter items fill the places that a bucket's last batch has left.
    while order:
        length = bucket(lengths[order[-1]], smallest, steps)
        size = min(max(1, budget // length), bucket(len(lengths)))
        batches.append(Batch(tuple(order[-size:]), size, length))
        del order[-size:]
    return batches[::-1]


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
    """Yield `function(batch)` in order, as NumPy arrays, with a few batches in flight at a time.

    With a mesh, the batches are dealt to its devices in turn. If it spans hosts, each must make the same
    call with the same batches; each computes its own share, and all get every result.
    """
    if mesh is None or not mesh.is_multi_process:
        yield from (result for _, result in _run_local(function, batches, mesh))
        return
    remaining = iter(batches)
    while dealt := list(islice(remaining, _ROUNDS_PER_EXCHANGE * mesh.size)):
        results = _exchange(dict(_run_local(function, dealt, mesh)))
        yield from (results[index] for index in range(len(dealt)))


def sum_batches(
    function: Callable[[Item], Tree], batches: Iterable[Item], *, mesh: Mesh | None = None
) -> Tree:
    """Add up `function(batch)`, a tree of arrays, over all batches; across a mesh, with one `psum`."""
    listed = list(batches)
    if not listed:
        raise ValueError("there are no batches to add up")
    totals: dict[int, Any] = {}
    for index, part in _run_local(function, listed, mesh):
        slot = index % mesh.size if mesh else 0
        totals[slot] = jax.tree.map(np.add, totals[slot], part) if slot in totals else part
    if mesh is None:
        return totals[0]
    # A host that was dealt nothing still has to know the shapes that it contributes zeros to.
    zeros = jax.tree.map(np.zeros_like, next(iter(totals.values())) if totals else function(listed[0]))
    slots = {device: slot for slot, device in enumerate(mesh.devices.flat)}
    local = [totals.get(slots[device], zeros) for device in mesh.local_devices]

    def spread(*parts: np.ndarray) -> jax.Array:
        shards = [
            jax.device_put(np.asarray(part)[None], d)
            for part, d in zip(parts, mesh.local_devices, strict=True)
        ]
        sharding = NamedSharding(mesh, PartitionSpec(mesh.axis_names))
        return jax.make_array_from_single_device_arrays((mesh.size, *np.shape(parts[0])), sharding, shards)

    summed = _all_reduce(mesh, jax.tree.map(spread, *local))
    return jax.tree.map(lambda array: np.asarray(array.addressable_data(0))[0], summed)


@partial(jax.jit, static_argnums=0)
def _all_reduce(mesh: Mesh, tree: Tree) -> Tree:
    add = partial(jax.lax.psum, axis_name=mesh.axis_names)
    return jax.shard_map(add, mesh=mesh, in_specs=PartitionSpec(mesh.axis_names), out_specs=PartitionSpec())(
        tree
    )


def _run_local(
    function: Callable[[Item], Tree], batches: Iterable[Item], mesh: Mesh | None
) -> Iterator[tuple[int, Tree]]:
    """Run the batches that fall to this host's devices, and yield each one's position and result."""
    # JAX's contexts belong to a thread, so the caller's have to be entered again in the workers.
    devices = list(mesh.devices.flat) if mesh else [jax.config.values["jax_default_device"]]
    wide = jax.config.values["jax_enable_x64"]
    workers = max(min(os.cpu_count() or 1, _MOST_THREADS), len(mesh.local_devices) if mesh else 1)

    def run(index: int, batch: Item) -> tuple[int, Tree]:
        with jax.default_device(devices[index % len(devices)]), jax.enable_x64(wide):
            return index, jax.device_get(function(batch))

    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[tuple[int, Tree]]] = deque()
        for index, batch in enumerate(batches):
            if mesh is None or devices[index % len(devices)].process_index == jax.process_index():
                pending.append(pool.submit(run, index, batch))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _exchange(results: dict[int, Tree]) -> dict[int, Tree]:
    """Share results of any shape among the job's own processes, as bytes through a collective."""
    payload = np.frombuffer(pickle.dumps(results), np.uint8)
    longest = process_allgather(np.array(len(payload))).max()
    gathered = process_allgather(pad([payload], 1, bucket(longest, 1024))[0])
    return {index: result for row in gathered for index, result in pickle.loads(row.tobytes()).items()}
