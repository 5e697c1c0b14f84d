"""Bit-parallel edit distances: a template is a row of bits, and each query symbol is one step.

Arrays are `[words, streams, queries, templates]`, so that a step is one vector loop along the templates.
"""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, UInt

WORD = 32

Bits = UInt[Array, "..."]
Symbols = Int[Array, "streams queries"]


def match_masks(b: Int[Array, "length streams size"], symbols: int) -> UInt[Array, "words rows size"]:
    """Row `stream * (symbols + 1) + 1 + c` marks where each template holds `c`. Padding's row is empty."""
    length, streams, size = b.shape
    bits = min(length, WORD)
    dtype = jnp.dtype(f"uint{bits}")
    wanted = jnp.arange(-1, symbols).at[0].set(-2).astype(b.dtype if symbols <= 128 else jnp.int32)

    def add_bit(masks: Bits, held: Int[Array, "words streams size"]) -> tuple[Bits, None]:
        return masks + masks + (held[:, :, None] == wanted[None, None, :, None]), None

    by_bit = b.reshape(-1, bits, streams, size).swapaxes(0, 1)
    empty = jnp.zeros((length // bits, streams, symbols + 1, size), dtype)
    return jax.lax.scan(add_bit, empty, by_bit, reverse=True)[0].reshape(length // bits, -1, size)


def unmatched(masks: Bits, a: Int[Array, "length streams queries"], steps: Int[Array, ""]) -> Bits:
    """Crochemore and others' recurrence. Its clear bits count the longest common subsequence."""

    def step(state: Bits, symbols: Symbols) -> Bits:
        taken = state & _matches(masks, symbols)
        return _add(state, taken) | (state - taken)

    if len(masks) != 2:
        return _run(step, _ones(masks, a), a, steps, together=4 if len(masks) == 1 else 1)

    # Most long phones need two words, which run several times as fast apart as in a stack.
    words = masks[:1], masks[1:]

    def step_apart(state: tuple[Bits, Bits], symbols: Symbols) -> tuple[Bits, Bits]:
        low, high = state
        taken = low & _matches(words[0], symbols), high & _matches(words[1], symbols)
        total = low + taken[0]
        return total | (low - taken[0]), (high + taken[1] + (total < low)) | (high - taken[1])

    return jnp.concatenate(_run(step_apart, (_ones(words[0], a),) * 2, a, steps, together=4))


def levenshtein_slopes(
    masks: Bits, a: Int[Array, "length streams queries"], steps: Int[Array, ""]
) -> tuple[Bits, Bits]:
    """Myers's recurrence in Hyyrö's form: where the table's last row rises, and where it falls."""

    def step(state: tuple[Bits, Bits], symbols: Symbols) -> tuple[Bits, Bits]:
        (rises, falls), matches = state, _matches(masks, symbols)
        level = (_add(matches & rises, rises) ^ rises) | matches | falls
        above, below = _shift(falls | ~(level | rises), 1), _shift(rises & level, 0)
        real = (symbols >= 0)[None, :, :, None]
        return jnp.where(real, below | ~(level | above), rises), jnp.where(real, above & level, falls)

    ones = _ones(masks, a)
    return _run(step, (ones, ~ones), a, steps, together=2 if len(masks) == 1 else 1)


def _ones(masks: Bits, a: Int[Array, "length streams queries"]) -> Bits:
    return ~jnp.zeros((len(masks), *a.shape[1:], masks.shape[2]), masks.dtype)


def _matches(masks: Bits, symbols: Symbols) -> Bits:
    first_rows = jnp.arange(len(symbols))[:, None] * (masks.shape[1] // len(symbols)) + 1
    return masks.at[:, first_rows + symbols].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _run(step: Any, state: Any, a: Int[Array, "length streams queries"], steps: Any, *, together: int) -> Any:
    """Take `steps` steps or a few more. Those that are compiled `together` keep their state in registers."""

    def several(index: Any, state: Any) -> Any:
        symbols = jax.lax.dynamic_slice_in_dim(a, index * together, together, allow_negative_indices=False)
        return reduce(step, (symbols[position] for position in range(together)), state)

    return jax.lax.fori_loop(1, -(-steps // together), several, several(0, state))


def _add(x: Bits, y: Bits) -> Bits:
    """Add numbers of several words, the lowest first."""
    total = x + y
    if len(x) == 1:
        return total

    def chain(lower: tuple[Any, Any], upper: tuple[Any, Any]) -> tuple[Any, Any]:
        return upper[0] | (upper[1] & lower[0]), lower[1] & upper[1]

    carries, _ = jax.lax.associative_scan(chain, (total < x, ~total == 0))
    return total + jnp.concatenate([jnp.zeros_like(carries[:1]), carries[:-1]])


def _shift(x: Bits, lowest: int) -> Bits:
    """Shift left by one bit, across words."""
    return (x + x) | jnp.concatenate([jnp.full_like(x[:1], lowest), x[:-1] >> (WORD - 1)])
