"""The trellis recurrence, and the forward, backward and posterior kernels built on it."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmsp.trellis._graph import Graph, Links
from jaxmsp.trellis._semiring import Semiring, finite_or_zero, log_sum, semiring


class Trellis(NamedTuple):
    """Log masses, renormalised at each frame so that float32 stays accurate on long input.

    The true values are `log_mass + log_scale[:, None]`. Frames past the length hold -inf.
    """

    log_mass: Float[Array, "*batch frames states"]
    log_scale: Float[Array, "*batch frames"]
    log_likelihood: Float[Array, "*batch"]
    feasible: Bool[Array, "*batch"]


class Posteriors(NamedTuple):
    """Occupancy per state and per score column, and each state's expected self-loops. 0 if infeasible."""

    states: Float[Array, "*batch frames states"]
    emissions: Float[Array, "*batch frames emissions"]
    stays: Float[Array, "*batch states"]
    log_likelihood: Float[Array, "*batch"]
    feasible: Bool[Array, "*batch"]


def take(values: Array, indices: Array) -> Array:
    """`values[indices]` for indices known to be in range, without the cost of checking."""
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def prepare(
    scores: Float[ArrayLike, "frames emissions"], length: Int[ArrayLike, ""], graph: Graph
) -> tuple[Float[Array, "frames emissions"], Graph]:
    """Zero the padding, and give the graph the precision of the scores."""
    scores = jnp.asarray(scores)
    inside = jnp.arange(len(scores)) < length
    graph = jax.tree.map(lambda x: jnp.asarray(x, scores.dtype if x.dtype.kind == "f" else None), graph)
    return jnp.where(inside[:, None], scores, 0), graph


def _arriving(mass: Float[Array, " states"], links: Links, ring: Semiring) -> Float[Array, " states"]:
    joined = [ring.total(take(mass, t.states) + t.weights) for t in links.junctions if t.states.size]
    return take(jnp.concatenate([mass, *joined]), links.neighbour) + links.weight


def sweep(
    scores: Float[Array, "frames emissions"],
    length: Int[ArrayLike, ""],
    graph: Graph,
    ring: Semiring,
    *,
    reverse: bool = False,
) -> tuple[Float[Array, "frames states"], Float[Array, " frames"]]:
    """Run the recurrence one way. Returns each frame's masses, and what was taken off them at that frame.

    Forward masses include their frame's score, and backward masses do not. Padding frames hold junk.
    """
    links, start = (graph._outgoing, graph.final) if reverse else (graph._incoming, graph.initial)
    first = length - 1 if reverse else 0

    def step(mass: Array, frame: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        time, row = frame
        peak = jax.lax.stop_gradient(finite_or_zero(mass.max()))
        # The state's own mass comes second, where a NaN survives, so a NaN score reaches the total.
        reached = ring.add(_arriving(mass, links, ring), mass + graph.stay) - peak
        reached = jnp.where(time == first, start, reached)
        mass = reached + take(row, graph.emission)
        return mass, (reached if reverse else mass, peak)

    empty = jnp.full_like(start, -jnp.inf)
    return jax.lax.scan(step, empty, (jnp.arange(len(scores)), scores), reverse=reverse)[1]


def path_total(
    mass: Float[Array, "frames states"],
    peaks: Float[Array, " frames"],
    length: Int[ArrayLike, ""],
    graph: Graph,
    ring: Semiring,
) -> Float[Array, ""]:
    scale = jnp.where(jnp.arange(len(peaks)) < length, peaks, 0).sum()
    return jnp.where(length > 0, ring.add_many(mass[length - 1] + graph.final) + scale, -jnp.inf)


def _trellis(
    mass: Array, peaks: Array, length: Int[ArrayLike, ""], total: Array, *, reverse: bool
) -> Trellis:
    inside = jnp.arange(len(peaks)) < length
    scale = jax.lax.cumsum(jnp.where(inside, peaks, 0), reverse=reverse)
    return Trellis(jnp.where(inside[:, None], mass, -jnp.inf), scale, total, total > -jnp.inf)


@partial(jax.jit, static_argnames="reduce")
def forward(
    scores: Float[ArrayLike, "frames emissions"],
    length: Int[ArrayLike, ""],
    graph: Graph,
    *,
    reduce: str = "sum",
) -> Trellis:
    """The mass of all paths up to and including each frame, by the state that they end in."""
    ring = semiring(reduce)
    scores, graph = prepare(scores, length, graph)
    mass, peaks = sweep(scores, length, graph, ring)
    return _trellis(mass, peaks, length, path_total(mass, peaks, length, graph, ring), reverse=False)


@partial(jax.jit, static_argnames="reduce")
def backward(
    scores: Float[ArrayLike, "frames emissions"],
    length: Int[ArrayLike, ""],
    graph: Graph,
    *,
    reduce: str = "sum",
) -> Trellis:
    """The mass of all ways to finish after each frame, by the state at that frame."""
    ring = semiring(reduce)
    scores, graph = prepare(scores, length, graph)
    mass, peaks = sweep(scores, length, graph, ring, reverse=True)
    total = ring.add_many(mass[0] + graph.initial + take(scores[0], graph.emission)) + peaks.sum()
    return _trellis(mass, peaks, length, total, reverse=True)


@partial(jax.jit, static_argnames="reduce")
def log_likelihood(
    scores: Float[ArrayLike, "frames emissions"],
    length: Int[ArrayLike, ""],
    graph: Graph,
    *,
    reduce: str = "sum",
) -> Float[Array, ""]:
    """The log mass of all complete paths, or -inf. Its gradient in `scores` is the emission posteriors."""
    return forward(scores, length, graph, reduce=reduce).log_likelihood


@jax.jit
def posteriors(
    scores: Float[ArrayLike, "frames emissions"], length: Int[ArrayLike, ""], graph: Graph
) -> Posteriors:
    """Forward-backward. Under `jit`, the fields that you do not use cost nothing."""
    ring = semiring("sum")
    scores, graph = prepare(scores, length, graph)
    alpha, peaks = sweep(scores, length, graph, ring)
    beta, _ = sweep(scores, length, graph, ring, reverse=True)
    total = path_total(alpha, peaks, length, graph, ring)

    def occupy(stays: Array, frame: tuple[Array, ...]) -> tuple[Array, Array]:
        time, row, peak, after = frame
        joint = alpha[time] + after
        norm = finite_or_zero(log_sum(joint))
        looped = alpha[time - 1] + graph.stay - peak + take(row, graph.emission) + after
        return stays + jnp.where(time > 0, jnp.exp(looped - norm), 0), jnp.exp(joint - norm)

    stays, states = jax.lax.scan(
        occupy, jnp.zeros_like(graph.stay), (jnp.arange(len(scores)), scores, peaks, beta)
    )
    emissions = jnp.zeros_like(scores.T).at[graph.emission].add(states.T, mode="promise_in_bounds").T
    return Posteriors(states, emissions, stays, total, total > -jnp.inf)
