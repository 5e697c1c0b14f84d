"""Distances between two strings: weighted, normalised and soft."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Real

from jaxmsp.edit._costs import UNIT, Costs
from jaxmsp.edit._diagonals import Length, Moves, String, as_floats, best_move, least, sweep, totals


def distance(
    a: String, a_length: Length, b: String, b_length: Length, *, costs: Costs = UNIT
) -> Float[Array, ""]:
    """The least total cost of turning `a[:a_length]` into `b[:b_length]`: weighted Levenshtein."""

    def cell(cells: Moves, prices: Moves) -> tuple[Any, None]:
        return least(totals(cells, prices)), None

    return sweep(a, a_length, b, b_length, as_floats(costs), cell, 0, jnp.inf)[0]


def normalized_distance(
    a: String, a_length: Length, b: String, b_length: Length, *, costs: Costs = UNIT
) -> Float[Array, ""]:
    """Marzal and Vidal's distance: the least, over edit paths, of a path's cost over its number of steps.

    Two empty strings are at distance 0.
    """
    costs = as_floats(costs)

    def ratio_of_best_path(costs: Costs, rate: Float[Array, ""]) -> Float[Array, ""]:
        def cell(cells: Moves, prices: Moves) -> tuple[Any, None]:
            weights, steps = zip(*cells, strict=True)
            weights = totals(weights, prices)
            move = best_move(
                tuple(weight - rate * count for weight, count in zip(weights, steps, strict=True))
            )
            move = move.astype(jnp.int32)
            return (jax.lax.select_n(move, *weights), jax.lax.select_n(move, *steps) + 1), None

        (weight, steps), _ = sweep(a, a_length, b, b_length, costs, cell, (0, 0), (jnp.inf, 0))
        return weight / jnp.maximum(steps, 1)

    # Dinkelbach's method: a path has a lower ratio than `rate` just if its cost less `rate` a step is
    # negative. The ratio falls at each round and paths are finite, so it ends at the exact minimum.
    fixed = jax.lax.stop_gradient(costs)

    def improve(state: tuple[Any, Any]) -> tuple[Any, Any]:
        return state[1], ratio_of_best_path(fixed, state[1])

    zero = jnp.zeros((), jnp.result_type(costs.deletion))
    first = ratio_of_best_path(fixed, zero)
    rate, _ = jax.lax.while_loop(lambda state: state[1] < state[0], improve, (zero + jnp.inf, first))
    # One more pass outside the loop lets gradients reach the costs.
    return ratio_of_best_path(costs, jnp.where(jnp.isfinite(rate), rate, 0))


def soft_distance(
    a: String,
    a_length: Length,
    b: String,
    b_length: Length,
    *,
    costs: Costs = UNIT,
    temperature: Real[ArrayLike, ""] = 1.0,
) -> Float[Array, ""]:
    """`-temperature * log(sum(exp(-cost / temperature)))` over all edit paths.

    It is smooth in the costs, with the expected count of each edit as its gradient. It is at most
    `distance`, and tends to it as the temperature, which must be positive, falls.
    """

    def cell(cells: Moves, prices: Moves) -> tuple[Any, None]:
        options = totals(cells, prices)
        lowest = jax.lax.stop_gradient(least(options))
        blocked = lowest == jnp.inf
        # Infinities stay out of the arithmetic, or they would make the gradient NaN.
        gaps = [jnp.where(option == jnp.inf, 0, lowest - option) for option in options]
        mass = sum(
            jnp.where(option == jnp.inf, 0, jnp.exp(gap / temperature))
            for option, gap in zip(options, gaps, strict=True)
        )
        return lowest - temperature * jnp.log(jnp.where(blocked, 1, mass)), None

    return sweep(a, a_length, b, b_length, as_floats(costs), cell, 0, jnp.inf)[0]
