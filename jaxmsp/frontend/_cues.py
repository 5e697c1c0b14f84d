"""Ingleby and Brockhaus's eight cues, and the segment boundaries that follow from the fifth."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmsp.frontend._spectral import ENERGY_FLOOR, power_spectrum

# Formants closer than this count as this far apart, which bounds the ratios that divide by their distance.
_CLOSEST_HZ = 50.0


def band_energies(
    frames: Float[ArrayLike, "frames window"],
    *,
    sample_rate: int,
    edges_hz: Sequence[float | int] = (60, 800, 2500, 8000),
) -> Float[Array, "frames bands"]:
    """The energy of tapered frames between each edge and the next: by default low, middle and high."""
    power = power_spectrum(frames)
    hertz, spacing = np.linspace(0, sample_rate / 2, power.shape[1], retstep=True)
    below = np.clip((np.array(edges_hz)[None] - hertz[:, None]) / spacing + 0.5, 0, 1)
    energies = jnp.matmul(power, jnp.asarray(np.diff(below), power.dtype), precision="highest")
    return jnp.maximum(energies, ENERGY_FLOOR)


def energy_cues(energies: Float[ArrayLike, "frames 3"]) -> Float[Array, "frames 2"]:
    """Cues 1 and 2 as logarithms: low over high energy, and middle over high."""
    levels = jnp.log(jnp.asarray(energies))
    return levels[:, :2] - levels[:, 2:]


def formant_cues(
    frequencies: Float[ArrayLike, "frames 3"], amplitudes: Float[ArrayLike, "frames 3"]
) -> Float[Array, "frames 2"]:
    """Cues 3 and 4 as logarithms: width, (F2 - F1) / (F3 - F2), and fall, a1 / (a2 + a3)."""
    gaps = jnp.maximum(jnp.diff(jnp.asarray(frequencies), axis=1), _CLOSEST_HZ)
    first, second, third = jnp.asarray(amplitudes).T
    return jnp.log(jnp.stack([gaps[:, 0] / gaps[:, 1], first / (second + third)], axis=1))


def change_cue(
    cues: Float[ArrayLike, "frames dim"], length: Int[ArrayLike, ""], *, width: int = 2
) -> Float[Array, " frames"]:
    """Cue 5 at the start of each frame: the mean size of the steps that the cues take there.

    A step compares the `width` frames after with the `width` before. Give the cues a common scale first.
    """
    cues = jnp.asarray(cues)
    time = jnp.arange(cues.shape[0])
    cues = jnp.where((time < length)[:, None], cues, 0)
    last = jnp.maximum(jnp.asarray(length) - 1, 0)
    step = sum(cues[jnp.minimum(time + k, last)] - cues[jnp.maximum(time - 1 - k, 0)] for k in range(width))
    return jnp.where((time > 0) & (time < length), jnp.abs(step).mean(axis=1) / width, 0)


def change_peaks(
    change: Float[ArrayLike, " frames"],
    length: Int[ArrayLike, ""],
    *,
    threshold: Float[ArrayLike, ""],
    gap: int = 2,
) -> Bool[Array, " frames"]:
    """The frames that start a segment: the first, and those above `threshold` and all within `gap`."""
    change = jnp.asarray(change)
    size = change.shape[0]
    time = jnp.arange(size)
    padded = jnp.pad(jnp.where(time < length, change, -jnp.inf), gap, constant_values=-jnp.inf)
    peak = (change > threshold) & (time >= gap) & (time <= jnp.asarray(length) - gap)
    for k in range(1, gap + 1):
        peak &= (change > padded[gap - k : gap - k + size]) & (change >= padded[gap + k : gap + k + size])
    return (peak | (time == 0)) & (time < length)


def duration_cue(
    starts: Int[ArrayLike, " segments"],
    ends: Int[ArrayLike, " segments"],
    usual: Float[ArrayLike, " segments"],
) -> Float[Array, " segments"]:
    """Cue 6 as a logarithm: each segment's length over the `usual` length of its manner class, in frames."""
    return jnp.log(jnp.maximum(jnp.asarray(ends) - starts, 1) / usual)


def transition_cues(
    frequencies: Float[ArrayLike, "frames 3"],
    starts: Int[ArrayLike, " segments"],
    ends: Int[ArrayLike, " segments"],
) -> Float[Array, "segments 4"]:
    """Cue 7 (F1 trajectory, as a logarithm) at a segment's entrance and exit, then cue 8 at the same two."""
    frequencies, starts = jnp.asarray(frequencies), jnp.asarray(starts)
    last = jnp.maximum(jnp.asarray(ends) - 1, starts)
    steady = frequencies[(starts + last) // 2][:, None]
    bound = frequencies[jnp.stack([starts, last], axis=1)]
    trajectory = jnp.log(bound[..., 0] / steady[..., 0])
    spread = jnp.maximum(steady[..., 1] - steady[..., 0], _CLOSEST_HZ)
    return jnp.concatenate([trajectory, (steady - bound)[..., 1:].sum(axis=2) / spread], axis=1)
