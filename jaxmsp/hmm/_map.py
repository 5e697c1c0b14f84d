"""Maximum a posteriori estimates: the old densities count as `weight` frames beside a speaker's own."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxmsp.density import Codebook, DiscreteStreams, Emissions, GaussianMixtures, TiedMixtures
from jaxmsp.density._gaussian import GaussianStatistics


def _like(old: jax.Array, new: ArrayLike) -> jax.Array:
    return jax.device_put(np.asarray(new, old.dtype))


def _log_weights(old: jax.Array, counts: Float[ArrayLike, "rows size"], weight: float) -> jax.Array:
    mass = weight * np.exp(np.asarray(old, float)) + np.asarray(counts)
    with np.errstate(divide="ignore"):
        return _like(old, np.log(mass / mass.sum(axis=1, keepdims=True)))


def _gaussians(
    prior: GaussianMixtures, current: GaussianMixtures, found: GaussianStatistics, weight: float
) -> GaussianMixtures:
    count = np.asarray(found.count)[..., None]
    total = np.asarray(found.first) + count * np.asarray(current.centre)
    means = _like(prior.means, (weight * np.asarray(prior.means) + total) / (weight + count))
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
