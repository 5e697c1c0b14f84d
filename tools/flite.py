"""Synthetic English with exact phone times, from the `flite` program (Debian: apt install flite)."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

VOICES = ("awb", "kal16", "rms", "slt")
SAMPLE_RATE = 16000
# flite's names that CMUdict does not share; the others differ only in letter case.
_RENAMED = {"pau": "sil", "ax": "AH"}


class Speech(NamedTuple):
    """Samples at `SAMPLE_RATE`, and (phone, start, end) in CMUdict's symbols and seconds."""

    samples: np.ndarray
    phones: list[tuple[str, float, float]]

    @property
    def spoken(self) -> tuple[str, ...]:
        return tuple(phone for phone, _, _ in self.phones if phone != "sil")


def say(text: str, voice: str, *, phones: bool = False, stretch: float | None = None) -> Speech:
    """Speak `text`, or with `phones` a string such as "pau k ae1 t pau". A `stretch` over 1 is slower."""
    command = ["flite", "-voice", voice, "-psdur", "-p" if phones else "-t", text]
    if stretch is not None:
        command += ["--setf", f"duration_stretch={stretch}"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        printed = subprocess.run([*command, "-o", path], check=True, capture_output=True, text=True).stdout
        samples, sample_rate = soundfile.read(path, dtype="float32")
    if sample_rate != SAMPLE_RATE:
        raise ValueError(f"flite has no 16 kHz voice called {voice!r}")
    names, printed_ends = zip(*(item.split(":") for item in printed.split()), strict=True)
    # The diphone voice stops halfway through the last pause.
    ends = [*map(float, printed_ends[:-1]), len(samples) / SAMPLE_RATE]
    labels = [_RENAMED.get(name, name.upper()) for name in names]
    return Speech(samples, list(zip(labels, [0.0, *ends[:-1]], ends, strict=True)))
