"""Operations along time: deltas and normalisation."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

SMALLEST_DEVIATION = 1e-3


def deltas(
    features: Float[ArrayLike, "frames dim"], length: Int[ArrayLike, ""], *, width: int = 2
) -> Float[Array, "frames dim"]:
    """The regression slope over `width` frames each way, repeating the edge frames. Padding becomes 0."""
    features = jnp.asarray(features)
    time = jnp.arange(features.shape[0])
    inside = (time < length)[:, None]
    features = jnp.where(inside, features, 0)
    last = jnp.maximum(jnp.asarray(length) - 1, 0)
    slope = sum(
        k * (features[jnp.minimum(time + k, last)] - features[jnp.maximum(time - k, 0)])
        for k in range(1, width + 1)
    )
    return jnp.where(inside, slope / (2 * sum(k * k for k in range(1, width + 1))), 0)


def normalize(
    features: Float[ArrayLike, "utterances frames dim"], lengths: Int[ArrayLike, " utterances"]
) -> Float[Array, "utterances frames dim"]:
    """Give one speaker's utterances zero mean and unit variance, taken together. Padding becomes 0."""
    features, lengths = jnp.asarray(features), jnp.asarray(lengths)
    inside = (jnp.arange(features.shape[1])[None] < lengths[:, None])[..., None]
    count = jnp.maximum(lengths.sum(), 1)
    features = jnp.where(inside, features, 0)
    centred = jnp.where(inside, features - features.sum(axis=(0, 1), keepdims=True) / count, 0)
    variance = (centred**2).sum(axis=(0, 1), keepdims=True) / count
    return centred / jnp.sqrt(jnp.maximum(variance, SMALLEST_DEVIATION**2))
