"""The edit recurrence for one pair of strings, as a scan over anti-diagonals."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, Real

from jaxmsp.edit._costs import Costs, check_ranks, cost_of

String = Int[ArrayLike, " _"]
Length = Int[ArrayLike, ""]
Moves = tuple[Any, Any, Any]

PAIR, DELETE, INSERT = 0, 1, 2


def as_floats(costs: Costs) -> Costs:
    dtype = jnp.result_type(float, *costs)
    return Costs(*(jnp.asarray(cost, jnp.promote_types(dtype, jnp.float32)) for cost in costs))


def sweep(
    a: String,
    a_length: Length,
    b: String,
    b_length: Length,
    costs: Costs,
    cell: Callable[[Moves, Moves], tuple[Any, Any]],
    origin: Any,
    unreachable: Any,
) -> tuple[Any, Any]:
    """Fill the table, and return its value at `(a_length, b_length)` and each diagonal's by-product.

    Entry `i` of diagonal `d` is the cell `(i, d - i)`. `cell` takes the three cells that lead to it and
    the costs of those moves, in the order pair, delete, insert. A cell is a pytree like `origin`.
    """
    check_ranks(costs)
    insertion, deletion, substitution = map(jnp.asarray, costs)
    a, b = _from_one(a, a_length), _from_one(b, b_length)
    rows = jnp.arange(len(a))
    deletions = cost_of(deletion, a)
    backwards = jnp.pad(b[::-1], len(a))

    def below(diagonal: Any) -> Any:
        return jax.tree.map(lambda x, fill: jnp.insert(x[:-1], 0, fill), diagonal, unreachable)

    def step(state: Moves, d: Int[Array, ""]) -> tuple[Moves, Any]:
        older, newer, result = state
        facing = jax.lax.dynamic_slice_in_dim(backwards, len(a) + len(b) - 1 - d, len(a))
        prices = cost_of(substitution, a, facing), deletions, cost_of(insertion, facing)
        values, extra = cell((below(older), below(newer), newer), prices)
        last = d == a_length + b_length
        result = jax.tree.map(lambda x, kept: jnp.where(last, x[a_length], kept), values, result)
        return (newer, values, result), extra

    nothing = jax.tree.map(lambda fill: jnp.full(rows.shape, fill, deletion.dtype), unreachable)
    first = jax.tree.map(lambda x, value: x.at[0].set(value), nothing, origin)
    start = nothing, first, jax.tree.map(lambda x: x[0], first)
    (_, _, result), extras = jax.lax.scan(step, start, jnp.arange(1, max(2, len(a) + len(b) - 1)))
    return result, extras


def _from_one(string: String, length: Length) -> Int[Array, " _"]:
    """The string counted from 1, with a harmless symbol in front and in place of its padding."""
    string = jnp.asarray(string)
    return jnp.pad(jnp.where(jnp.arange(len(string)) < length, string, 0), (1, 0))


def totals(cells: Moves, prices: Moves) -> Moves:
    return cells[0] + prices[0], cells[1] + prices[1], cells[2] + prices[2]


def least(options: Moves) -> Real[Array, " cells"]:
    return jnp.minimum(options[0], jnp.minimum(options[1], options[2]))


def best_move(options: Moves) -> Int[Array, " cells"]:
    """The cheapest move; among equals, pair before delete before insert."""
    gap = jnp.where(options[1] <= options[2], DELETE, INSERT)
    return jnp.where(options[0] <= jnp.minimum(options[1], options[2]), PAIR, gap).astype(jnp.int8)
