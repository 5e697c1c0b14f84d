"""Diagonal Gaussian mixtures in float64 NumPy, straight from their definition."""

import numpy as np
from jaxtyping import Float

__all__ = ["gaussian_em_step", "gaussian_scores"]

Frames = Float[np.ndarray, "frames dim"]
Weights = Float[np.ndarray, "emissions components"]
Vectors = Float[np.ndarray, "emissions components dim"]


def _components(
    log_weights: Weights, means: Vectors, variances: Vectors, frames: Frames
) -> Float[np.ndarray, "frames emissions components"]:
    distances = (np.asarray(frames, float)[:, None, None] - means) ** 2 / variances
    return log_weights - 0.5 * (distances + np.log(2 * np.pi * variances)).sum(axis=3)


def gaussian_scores(
    log_weights: Weights, means: Vectors, variances: Vectors, frames: Frames
) -> Float[np.ndarray, "frames emissions"]:
    """Each frame's log density under each mixture."""
    return np.logaddexp.reduce(_components(log_weights, means, variances, frames), axis=2)


def gaussian_em_step(
    log_weights: Weights,
    means: Vectors,
    variances: Vectors,
    frames: Frames,
    occupancy: Float[np.ndarray, "frames emissions"],
    *,
    variance_floor: float = 0.01,
) -> tuple[Weights, Vectors, Vectors]:
    """New log weights, means and variances. Every component must get some occupancy."""
    components = _components(log_weights, means, variances, frames)
    shares = (
        np.exp(components - np.logaddexp.reduce(components, axis=2, keepdims=True)) * occupancy[..., None]
    )
    count = shares.sum(axis=0)
    shares = (shares / count)[..., None]
    means = (shares * frames[:, None, None]).sum(axis=0)
    variances = (shares * (frames[:, None, None] - means) ** 2).sum(axis=0)
    return np.log(count / count.sum(axis=1, keepdims=True)), means, np.maximum(variances, variance_floor)
