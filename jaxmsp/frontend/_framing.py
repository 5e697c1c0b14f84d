"""Cutting a signal into frames.

The one rule: frame `t` stands for samples `[t * hop, (t + 1) * hop)`, and its window is centred on that span.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int


def frame_count(samples: Int[ArrayLike, "*batch"], hop: int) -> Int[ArrayLike, "*batch"]:
    """How many frames a signal has: its length in hops, rounded to the nearest."""
    return (samples + hop // 2) // hop  # type: ignore[operator, return-value]


def left_margin(window: int, hop: int) -> int:
    """How many samples of a frame's window lie before its own span."""
    return window // 2 - hop // 2


def frame(
    signal: Float[ArrayLike, " samples"], length: Int[ArrayLike, ""], *, window: int, hop: int
) -> Float[Array, "frames window"]:
    """Centred, overlapping frames of the first `length` samples, mirrored at both ends."""
    signal = jnp.asarray(signal)
    count = (signal.shape[0] + hop // 2) // hop
    period = 2 * jnp.maximum(length, 1)
    position = (jnp.arange(count * hop + window) - left_margin(window, hop)) % period
    mirrored = signal[jnp.minimum(position, period - 1 - position)]
    return slide(jnp.where(jnp.asarray(length) > 0, mirrored, 0), count, window, hop)


def slide(
    signal: Float[Array, " samples"], count: int, window: int, hop: int
) -> Float[Array, "count window"]:
    """Windows at every hop, joined from shifted rows: much faster than a gather on the CPU."""
    pieces = -(-window // hop)
    size = (count + pieces) * hop
    rows = jnp.pad(signal[:size], (0, max(0, size - signal.shape[0]))).reshape(-1, hop)
    return jnp.concatenate([rows[k : k + count] for k in range(pieces)], axis=1)[:, :window]


def taper(
    frames: Float[ArrayLike, "frames window"], *, preemphasis: float = 0.97, shape: str = "hamming"
) -> Float[Array, "frames window"]:
    """Remove each frame's mean, pre-emphasise it, and apply a `hamming`, `hann` or `povey` window."""
    frames = jnp.asarray(frames)
    size = frames.shape[1]
    windows = {"hamming": np.hamming(size), "hann": np.hanning(size), "povey": np.hanning(size) ** 0.85}
    if shape not in windows:
        raise ValueError(f"the window shape is one of {', '.join(windows)}, not {shape!r}")
    centred = frames - frames.mean(axis=1, keepdims=True)
    previous = jnp.concatenate([centred[:, :1], centred[:, :-1]], axis=1)
    return (centred - preemphasis * previous) * jnp.asarray(windows[shape], frames.dtype)[None]
