"""Spectra, mel filter banks and MFCCs, with Kaldi's conventions."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

# Kaldi's floor. It keeps digital silence finite.
ENERGY_FLOOR = float(np.finfo(np.float32).eps)


def power_spectrum(frames: Float[ArrayLike, "frames window"]) -> Float[Array, "frames bins"]:
    """Squared FFT magnitudes from 0 Hz to half the sample rate; the FFT size is the next power of two."""
    frames = jnp.asarray(frames)
    spectrum = jnp.fft.rfft(frames, 1 << (frames.shape[1] - 1).bit_length(), axis=1)
    return spectrum.real**2 + spectrum.imag**2


def _mel(hertz: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    return 1127.0 * np.log1p(hertz / 700.0)


def log_mel(
    frames: Float[ArrayLike, "frames window"],
    *,
    sample_rate: int,
    bands: int = 23,
    low_hz: float | int = 20.0,
    high_hz: float | int | None = None,
    floor: float = ENERGY_FLOOR,
) -> Float[Array, "frames bands"]:
    """Log energies of tapered frames in triangular bands, evenly spaced on the mel scale."""
    power = power_spectrum(frames)
    low, high = _mel(np.array([low_hz, high_hz or sample_rate / 2], float))
    edges, width = np.linspace(low, high, bands + 2, retstep=True)
    bins = _mel(np.linspace(0, sample_rate / 2, power.shape[1]))
    filters = np.maximum(0, 1 - np.abs(bins[:, None] - edges[None, 1:-1]) / width)
    energies = jnp.matmul(power, jnp.asarray(filters, power.dtype), precision="highest")
    return jnp.log(jnp.maximum(energies, floor))


def mfcc(
    log_energies: Float[ArrayLike, "frames bands"], *, coefficients: int = 13, lifter: float | int = 22.0
) -> Float[Array, "frames coefficients"]:
    """The liftered cosine transform of `log_mel`, from c0 up."""
    log_energies = jnp.asarray(log_energies)
    bands, order = log_energies.shape[1], np.arange(coefficients)
    basis = np.sqrt(2 / bands) * np.cos(np.pi / bands * np.outer(np.arange(bands) + 0.5, order))
    basis[:, 0] /= np.sqrt(2)
    if lifter:
        basis *= 1 + lifter / 2 * np.sin(np.pi * order / lifter)
    return jnp.matmul(log_energies, jnp.asarray(basis, log_energies.dtype), precision="highest")
