"""One Pass DP: the best string of phones for a table of MSP likelihoods."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmsp.msp._connectivity import Connectivity
from jaxmsp.trellis._semiring import finite_or_zero, larger


class Decoded(NamedTuple):
    """Each frame's unit, and whether a phone starts there.

    Padding has unit -1. So has every frame if no path exists, and then `score` is -inf.
    """

    units: Int[Array, "*batch frames"]
    starts: Bool[Array, "*batch frames"]
    score: Float[Array, "*batch"]


def one_pass_dp(
    likelihoods: Float[ArrayLike, "frames units"],
    length: Int[ArrayLike, ""],
    connectivity: Connectivity,
    *,
    penalty: Float[ArrayLike, ""] = 0.0,
) -> Decoded:
    """The path with the highest sum of likelihoods, less `penalty` for each phone after the first."""
    table, lengths = jnp.asarray(likelihoods)[None], jnp.asarray(length)[None]
    return Decoded(*(part[0] for part in one_pass_dp_batch(table, lengths, connectivity, penalty=penalty)))


def one_pass_dp_batch(
    likelihoods: Float[ArrayLike, "batch frames units"],
    lengths: Int[ArrayLike, " batch"],
    connectivity: Connectivity,
    *,
    penalty: Float[ArrayLike, "*#batch"] = 0.0,
) -> Decoded:
    """`vmap(one_pass_dp)`, but faster: the batch is the innermost axis, so every gather moves whole rows."""
    graph, lengths = Connectivity(*map(jnp.asarray, connectivity)), jnp.asarray(lengths)
    table = jnp.asarray(likelihoods).transpose(1, 2, 0)
    real = jnp.arange(len(table))[:, None] < lengths[None]
    penalties = jnp.broadcast_to(jnp.asarray(penalty, table.dtype), lengths.shape)
    totals, stayed, offsets = _forward(jnp.where(real[:, None], table, 0), graph, penalties)
    final = jnp.where(graph.last[None], totals[lengths - 1, :, jnp.arange(len(lengths))], -jnp.inf)
    score = jnp.where(lengths > 0, final.max(axis=1) + jnp.where(real, offsets, 0).sum(axis=0), -jnp.inf)
    nodes, starts = _backtrack(totals, stayed, final.argmax(axis=1), real, graph)
    found = real & (score > -jnp.inf)[None]
    return Decoded(jnp.where(found, graph.units[nodes], -1).T, (found & starts).T, score)


def _rows(values: Array, indices: Array) -> Array:
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _forward(
    table: Float[Array, "frames units batch"], graph: Connectivity, penalties: Float[Array, " batch"]
) -> tuple[
    Float[Array, "frames nodes batch"], Bool[Array, "frames nodes batch"], Float[Array, "frames batch"]
]:
    """The paper's G less a running offset; whether each came from staying; and each frame's offset."""
    inlets, weights = jnp.asarray(graph.inlets)[..., None], jnp.asarray(graph.weights, table.dtype)[..., None]

    def advance(state: tuple[list[Array], Array, Array], row: Array) -> tuple[tuple, tuple]:
        line, entering, peak = state
        arriving = [
            jnp.where(inlet, entering, held)
            for inlet, held in zip(inlets, [-jnp.inf, *line[:-1]], strict=True)
        ]
        stayed = line[-1] >= arriving[-1]
        arriving[-1] = larger(line[-1], arriving[-1])
        gain = _rows(row, graph.units) - peak[None]
        line = [held + gain for held in arriving]
        arcs = (
            _rows(line[-1], source) + weight for source, weight in zip(graph.sources, weights, strict=True)
        )
        junctions = reduce(larger, arcs)
        entering = _rows(junctions - penalties[None], graph.entries)
        return (line, entering, finite_or_zero(junctions.max(axis=0))), (line[-1], stayed, peak)

    empty = jnp.full((inlets.shape[1], table.shape[2]), -jnp.inf, table.dtype)
    start = (
        [empty] * len(inlets),
        jnp.where(jnp.asarray(graph.first)[:, None], 0, empty),
        jnp.zeros_like(penalties),
    )
    return jax.lax.scan(advance, start, table)[1]


def _backtrack(
    totals: Float[Array, "frames nodes batch"],
    stayed: Bool[Array, "frames nodes batch"],
    final: Int[Array, " batch"],
    real: Bool[Array, "frames batch"],
    graph: Connectivity,
) -> tuple[Int[Array, "frames batch"], Bool[Array, "frames batch"]]:
    """The forward pass keeps no pointers, so each choice on the best path is made again here."""
    items, min_frames = jnp.arange(len(final)), jnp.argmax(graph.inlets[::-1], axis=0) + 1
    sources, weights = graph.sources.T[graph.entries], graph.weights.T[graph.entries]

    def retreat(state: tuple[Array, Array], frame: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (node, delayed), (time, inside) = state, frame
        delayed += inside & ((delayed > 0) | ~stayed[time, node, items])
        starts = delayed == min_frames[node]
        best = (totals[time - 1, sources[node], items[:, None]] + weights[node]).argmax(axis=1)
        return (jnp.where(starts, sources[node, best], node), jnp.where(starts, 0, delayed)), (node, starts)

    start = final.astype(sources.dtype), jnp.zeros_like(min_frames, shape=len(final))
    return jax.lax.scan(retreat, start, (jnp.arange(len(real)), real), reverse=True)[1]
