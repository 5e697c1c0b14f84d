"""Maximum a posteriori estimates: the old densities count as `weight` frames beside a speaker's own."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxmsp.density import Codebook, DiscreteStreams, Emissions, GaussianMixtures, TiedMixtures
from jaxmsp.density._gaussian import GaussianStatistics

# A linear map has far more numbers to fill than one mean has.
_WEIGHTS_FOR_THE_IDENTITY = 200


def _like(old: jax.Array, new: ArrayLike) -> jax.Array:
    return jax.device_put(np.asarray(new, old.dtype))


def _log_weights(old: jax.Array, counts: Float[ArrayLike, "rows size"], weight: float) -> jax.Array:
    mass = weight * np.exp(np.asarray(old, float)) + np.asarray(counts)
    with np.errstate(divide="ignore"):
        return _like(old, np.log(mass / mass.sum(axis=1, keepdims=True)))


def _transformed(
    prior: GaussianMixtures,
    count: Float[np.ndarray, "rows size 1"],
    total: Float[np.ndarray, "rows size dim"],
    weight: float,
) -> Float[np.ndarray, "rows size dim"]:
    """The means after the one linear map that fits the speaker best, so that unheard phones move too."""
    means = np.asarray(prior.means, float)
    flat = means.reshape(-1, means.shape[2])
    inputs = np.column_stack([flat - flat.mean(axis=0), np.ones(len(flat))])
    precisions = 1 / np.asarray(prior.variances, float).reshape(flat.shape)
    used = np.exp(np.asarray(prior.log_weights, float)).reshape(-1, 1)
    # Frames spread over all the Gaussians, at their old means, hold the map near the identity.
    frames = count.reshape(-1, 1) + _WEIGHTS_FOR_THE_IDENTITY * weight * used / used.sum()
    misses = ((total - count * means).reshape(flat.shape) * precisions).T @ inputs
    normal = np.stack([(inputs * weights[:, None]).T @ inputs for weights in (frames * precisions).T])
    slopes = (np.linalg.pinv(normal, hermitian=True) @ misses[..., None])[..., 0]
    return means + (inputs @ slopes.T).reshape(means.shape)


def _gaussians(
    prior: GaussianMixtures, current: GaussianMixtures, found: GaussianStatistics, weight: float
) -> GaussianMixtures:
    count = np.asarray(found.count)[..., None]
    total = np.asarray(found.first) + count * np.asarray(current.centre)
    means = _like(
        prior.means, (weight * _transformed(prior, count, total, weight) + total) / (weight + count)
    )
    return GaussianMixtures(
        _log_weights(prior.log_weights, found.count, weight), means, prior.variances, prior.transform
    )


def map_estimate(prior: Emissions, current: Emissions, statistics: Any, weight: float) -> Emissions:
    """New means and weights from the `statistics` that `current` gathered. Variances stay."""
    if isinstance(prior, GaussianMixtures) and isinstance(current, GaussianMixtures):
        return _gaussians(prior, current, statistics, weight)
    if isinstance(prior, TiedMixtures) and isinstance(current, TiedMixtures):
        parts = zip(prior.pools, current.pools, statistics, strict=True)
        prior = replace(prior, pools=tuple(_gaussians(old, now, s.pool, weight) for old, now, s in parts))
        statistics = [stream.counts for stream in statistics]
    assert isinstance(prior, DiscreteStreams | TiedMixtures)
    # A row over a whole codebook has many more numbers to fill than one mean has.
    pairs = zip(prior.log_weights, statistics, strict=True)
    return replace(prior, log_weights=tuple(_log_weights(old, n, 2 * weight) for old, n in pairs))


def map_codebooks(
    emissions: DiscreteStreams, frames: Float[np.ndarray, "frames dim"], weight: float
) -> DiscreteStreams:
    """Each centroid moved towards the speaker's frames in its cell."""
    codebooks = []
    for codebook, stream in zip(emissions.codebooks, emissions.streams, strict=True):
        part, sums = frames[:, stream], weight * np.asarray(codebook.centroids, float)
        cells = np.asarray(jax.jit(Codebook.quantize)(codebook, part))
        np.add.at(sums, cells, part)
        counts = weight + np.bincount(cells, minlength=codebook.size)
        codebooks.append(Codebook(_like(codebook.centroids, sums / counts[:, None])))
    return replace(emissions, codebooks=tuple(codebooks))
