"""Audio files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxmsp._corpus import Waveform
from jaxmsp._errors import InputError
from jaxmsp.io._text import PathLike

AUDIO_SUFFIXES = (".wav", ".flac", ".sph", ".ogg", ".mp3")


@dataclass(frozen=True)
class AudioFile:
    path: Path
    sample_rate: int
    samples: int

    @property
    def duration(self) -> float:
        return self.samples / self.sample_rate

    def read(self, sample_rate: int) -> Float[np.ndarray, " samples"]:
        import soundfile

        try:
            block, _ = soundfile.read(self.path, dtype="float32", always_2d=True)
        except soundfile.SoundFileError as error:
            raise InputError(f"{self.path} cannot be read: {error}") from error
        return Waveform(block.mean(axis=1), self.sample_rate).read(sample_rate)


def open_audio(path: Path) -> AudioFile:
    import soundfile

    try:
        with soundfile.SoundFile(path) as sound:
            return AudioFile(path.absolute(), sound.samplerate, sound.frames)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path} cannot be read: {error}") from error


def read_audio(path: PathLike, *, sample_rate: int | None = None) -> Waveform:
    """The file's sound, mixed to mono."""
    audio = open_audio(Path(path))
    rate = sample_rate or audio.sample_rate
    return Waveform(audio.read(rate), rate)
