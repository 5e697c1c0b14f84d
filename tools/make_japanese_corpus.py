"""Make a corpus of synthetic Japanese with Open JTalk (pip install pyopenjtalk-plus).

The sentences are nonsense words of random morae, which cover many triphones in a few minutes. Transcripts are
Open JTalk's phoneme strings. The speakers are one voice at different pitches, speeds and vocal tract lengths.
"""

import argparse
import random
from pathlib import Path

import pyopenjtalk
import soundfile
import soxr

PLAIN = "アイウエオカキクケコサシスセソタチツテトナニヌネノハヒフヘホマミムメモヤユヨラリルレロワ"
VOICED = "ガギグゲゴザジズゼゾダデドバビブベボパピプペポ"
PALATAL = [first + small for first in "キシチニヒミリギジビピ" for small in "ャュョ"]
MORAE = [*PLAIN * 2, *VOICED * 2, *PALATAL]
PARTICLES = ["が", "の", "と", "に", "を", "から", "も、"]
ENDINGS = ["です。", "でした。", "します。", "ですか。"]
# Semitones, speed, and the factor on every frequency.
SPEAKERS = [(0, 1.0, 1.0), (-4, 1.1, 0.94), (2, 0.9, 1.04), (-7, 1.0, 0.9), (-2, 0.95, 0.97), (1, 1.05, 1.07)]
RATE = 16000


def sentence(chance: random.Random) -> str:
    def word() -> str:
        morae = chance.choices(MORAE, k=chance.randint(3, 5))
        morae.insert(chance.randint(1, len(morae) - 1), chance.choice(["", "", "ン", "ー", "ッ"]))
        return "".join(morae)

    return "".join(word() + chance.choice(tails) for tails in (PARTICLES, PARTICLES, ENDINGS))


def make(folder: Path, sentences: int, speakers: int = len(SPEAKERS)) -> None:
    chance = random.Random(0)
    for number, (semitones, speed, scale) in enumerate(SPEAKERS[:speakers]):
        own = folder / f"voice{number}"
        own.mkdir(parents=True, exist_ok=True)
        for index in range(sentences):
            text = sentence(chance)
            samples, rate = pyopenjtalk.tts(text, speed=speed, half_tone=semitones)
            signal = soxr.resample(0.5 * samples / abs(samples).max(), rate * scale, RATE)
            soundfile.write(own / f"{index:03}.flac", signal, RATE)
            (own / f"{index:03}.lab").write_text(pyopenjtalk.g2p(text) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--sentences", type=int, default=50, help="for each of six speakers")
    arguments = parser.parse_args()
    make(arguments.out, arguments.sentences)
