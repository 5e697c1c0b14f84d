"""The linear map of the features under which diagonal Gaussians fit best (semi-tied covariances, or MLLT)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmsp.density._gaussian import GaussianMixtures

_SWEEPS = 20
# Keeps the map finite when features are constant or repeat one another.
_RIDGE = 0.01


@jax.jit
def scatter(
    mixtures: GaussianMixtures,
    frames: Float[Array, "frames dim"],
    emission: Int[Array, " frames"],
    weights: Float[Array, " frames"],
) -> Float[Array, "dim dim dim"]:
    """The frames' scatter about their best Gaussians, weighted by each dimension's precision in turn."""
    errors, variances = (
        mixtures._mapped(frames)[:, None] - mixtures.means[emission],
        mixtures.variances[emission],
    )
    fits = mixtures.log_weights[emission] - 0.5 * (errors**2 / variances + jnp.log(variances)).sum(axis=2)
    chosen = jnp.arange(len(frames)), fits.argmax(axis=1)
    errors, precisions = errors[chosen], weights[:, None] / variances[chosen]
    return jax.lax.map(
        lambda row: jnp.matmul(errors.T * row[None], errors, precision="highest"), precisions.T
    )


def decorrelated(
    mixtures: GaussianMixtures, mean_scatter: Float[np.ndarray, "dim dim dim"]
) -> GaussianMixtures:
    """The mixtures under a better transform, found row by row on the host from `scatter` per frame."""
    log_weights, means, variances, before = jax.device_get(
        (mixtures.log_weights, mixtures.means, mixtures.variances, mixtures.transform)
    )
    dim, usual = len(mean_scatter), np.median(variances[log_weights > -np.inf], axis=0).astype(float)
    inverses = np.linalg.inv(mean_scatter + _RIDGE * np.diag(usual)[None] / usual[:, None, None])
    rows = np.eye(dim)
    for index in np.tile(np.arange(dim), _SWEEPS):
        cofactors = np.linalg.solve(rows, np.eye(dim)[index])
        row = inverses[index] @ cofactors
        rows[index] = row / np.sqrt(cofactors @ row)
    # With determinant 1, densities need no correction.
    scale = np.exp(-np.linalg.slogdet(rows)[1] / dim)
    step = scale * rows.T
    parts = log_weights, means @ step, variances * scale**2, step if before is None else before @ step
    return GaussianMixtures(*(jnp.asarray(part.astype(means.dtype)) for part in parts))
