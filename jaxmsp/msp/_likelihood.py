"""The MSP likelihood: a phone's log posterior, averaged over a window of frames."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int


def mean_log_posterior(
    scores: Float[Array, "offsets n units"], log_priors: Float[ArrayLike, " units"]
) -> Float[Array, "n units"]:
    """Bayes's rule at each offset, and then the mean over offsets."""
    return jax.nn.log_softmax(scores + jnp.asarray(log_priors)[None, None], axis=2).mean(axis=0)


def window_likelihood(
    scores: Float[ArrayLike, "frames offsets units"],
    length: Int[ArrayLike, ""],
    log_priors: Float[ArrayLike, " units"],
    *,
    offsets: Sequence[int],
) -> Float[Array, "frames units"]:
    """L(t, Y), the paper's equation 4, from any table of log densities.

    `scores[t, k, y]` is the log density of frame `t` when it lies `offsets[k]` frames after a point of `y`.
    The first and last frames stand in for those beyond them. Rows past `length` are 0.
    """
    time = jnp.arange(jnp.shape(scores)[0])
    real = (time < length)[:, None]
    table = jnp.where(real[..., None], scores, 0)
    shifted = [table[jnp.clip(time + offset, 0, length - 1), k] for k, offset in enumerate(offsets)]
    return jnp.where(real, mean_log_posterior(jnp.stack(shifted), log_priors), 0)
