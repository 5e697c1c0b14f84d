"""The local search: every point moves a little uphill, and all stay in order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmsp.msp._windows import Windows


class Moved(NamedTuple):
    """The points' new frames, and the likelihood of each there. Padding keeps its frame and scores 0."""

    points: Int[Array, " points"]
    likelihoods: Float[Array, " points"]


def move_points(
    likelihoods: Float[ArrayLike, "points candidates"],
    count: Int[ArrayLike, ""],
    points: Int[ArrayLike, " points"],
    gaps: Int[ArrayLike, " points"],
) -> Moved:
    """The joint move of the first `count` points that has the highest total likelihood.

    Row `i` scores the frames from `points[i] - radius` to `points[i] + radius`; -inf forbids one. Point `i`
    ends at least `gaps[i]` frames after the one before, or no nearer if it starts nearer than that. Ties go
    to the shorter move.
    """
    points, radius = jnp.asarray(points), jnp.shape(likelihoods)[1] // 2
    moves = np.array(sorted(range(-radius, radius + 1), key=abs), np.int32)
    index = jnp.arange(len(points))
    idle = jnp.where(moves == 0, 0, -jnp.inf)[None]
    table = jnp.where((index < count)[:, None], jnp.asarray(likelihoods)[:, moves + radius], idle)
    slack = jnp.maximum(points - jnp.roll(points, 1) - gaps, 0)
    slack = jnp.where((index > 0) & (index < count), slack, 2 * radius)
    closing = moves[None] - moves[:, None]

    def forward(best: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        scores, room = row
        reached = jnp.where(closing <= room, best[None], -jnp.inf)
        total = reached.max(axis=1) + scores
        # A point with nowhere to go stays, and must not decide where the others go.
        total = jnp.where(total.max() > -jnp.inf, total, reached.max(axis=1) + idle[0])
        return total - total.max(), reached.argmax(axis=1)

    last, before = jax.lax.scan(forward, jnp.zeros(len(moves), table.dtype), (table, slack))
    _, chosen = jax.lax.scan(lambda choice, row: (row[choice], choice), last.argmax(), before, reverse=True)
    return Moved(points + jnp.asarray(moves)[chosen], jnp.take_along_axis(table, chosen[:, None], 1)[:, 0])


def search_step(
    windows: Windows,
    features: Float[ArrayLike, "frames dim"],
    length: Int[ArrayLike, ""],
    points: Int[ArrayLike, " points"],
    count: Int[ArrayLike, ""],
    units: Int[ArrayLike, " points"],
    gaps: Int[ArrayLike, " points"],
    *,
    radius: int,
) -> Moved:
    """Steps 3 and 4 of the paper's iteration for one utterance: score the frames near each point; move."""
    points = jnp.asarray(points)
    run = jnp.arange(windows.offsets[0] - radius, windows.offsets[-1] + radius + 1)
    patches = jnp.asarray(windows.encode(features))[jnp.clip(points[:, None] + run[None], 0, length - 1)]
    candidates = points[:, None] + jnp.arange(-radius, radius + 1)[None]
    table = windows.own_likelihoods(patches, jnp.asarray(units))
    return move_points(
        jnp.where((candidates >= 0) & (candidates < length), table, -jnp.inf), count, points, gaps
    )
