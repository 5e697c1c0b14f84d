"""Formants of the demo corpus, beside Praat's."""

import jax
import numpy as np
import parselmouth
from harness import Case, Peer

import jaxmsp
from jaxmsp import frontend
from jaxmsp.batching import Batch, map_batches, pad, plan

RATE, WINDOW, HOP, CEILING = 16000, 400, 160, 5250


@jax.jit
@jax.vmap
def _formants(signal: jax.Array, length: jax.Array) -> jax.Array:
    frames = frontend.taper(frontend.frame(signal, length, window=WINDOW, hop=HOP))
    return frontend.formants(frames, sample_rate=RATE, ceiling_hz=CEILING).frequencies


def formants() -> Case:
    signals = [utterance.audio.read(RATE) for utterance in jaxmsp.io.read_demo().corpus]

    def of_batch(batch: Batch) -> jax.Array:
        members = [signals[index] for index in batch.indices]
        lengths = pad([np.array(list(map(len, members)))], 1, batch.size)[0]
        return _formants(pad(members, batch.size, batch.length), lengths)

    def ours() -> list[np.ndarray]:
        batches, found = plan(list(map(len, signals)), budget=1024 * HOP, smallest=128 * HOP), {}
        for batch, rows in zip(batches, map_batches(of_batch, batches), strict=True):
            found |= dict(zip(batch.indices, rows, strict=False))
        return [found[index][: len(signal) // HOP] for index, signal in enumerate(signals)]

    def praat(signal: np.ndarray) -> parselmouth.Formant:
        return parselmouth.Sound(signal, RATE).to_formant_burg(HOP / RATE, maximum_formant=CEILING)

    def close_in_loud_frames(found: list[np.ndarray], tracks: list[parselmouth.Formant]) -> bool:
        errors = []
        for signal, rows, track in zip(signals, found, tracks, strict=True):
            level = signal[: len(rows) * HOP].reshape(-1, HOP).std(axis=1)
            for t in np.flatnonzero(level > level.max() / 2):
                errors.append(
                    rows[t] / [track.get_value_at_time(k, (t + 0.5) * HOP / RATE) for k in (1, 2, 3)] - 1
                )
        return bool((np.nanmedian(np.abs(errors), axis=0) < 0.03).all())

    peer = Peer(lambda: list(map(praat, signals)), close_in_loud_frames)
    size = f"{len(signals)} utterances, {sum(map(len, signals)) / RATE / 60:.1f} minutes at 16 kHz, in memory"
    return Case("formants", ours, {"Praat": peer}, size)


CASES = [formants]
