"""Make the corpus that `jaxmsp demo` analyses: python tools/make_demo_corpus.py"""

import csv
import shutil
from collections.abc import Iterator
from functools import cache
from itertools import cycle, permutations
from pathlib import Path

import numpy as np
import soundfile
from flite import SAMPLE_RATE, VOICES, Speech, say

TOOLS = Path(__file__).parent
DEMO = TOOLS.parent / "jaxmsp" / "_demo"
COLUMNS = ("utterance", "word_index", "word", "phone", "said", "start", "end")
PEAK = 0.7
# A faint hiss, so that the pauses are a quiet room and not digital silence.
NOISE = 3e-4


def readings() -> Iterator[tuple[str, str, list[str], list[str]]]:
    """The voice, name, written words and words to say of every utterance."""
    lines = (TOOLS / "demo_sentences.txt").read_text(encoding="utf-8").splitlines()
    sentences = [line.split() for line in lines if not line.startswith("#")]
    # Ordered so that each voice comes first in turn, which spreads the plants.
    pairs = cycle(sorted(permutations(range(len(VOICES)), 2), key=lambda p: (p[1] - p[0]) % len(VOICES)))
    for number, (tokens, (first, second)) in enumerate(zip(sentences, pairs, strict=False), 1):
        written = [token.split(">")[0] for token in tokens]
        said = [token.split(">")[-1] for token in tokens]
        for voice, words in ((VOICES[first], said), (VOICES[second], written)):
            yield voice, f"{voice}_{number:02}", written, words


def bare(word: str) -> str:
    return word.strip(",").lower()


@cache
def pronunciation(word: str) -> tuple[str, ...]:
    # Inside a sentence, because flite reads a lone "a" as the letter.
    return say(f"see {word} see", VOICES[1]).spoken[2:-2]


def truth(speech: Speech, written: list[str], said: list[str]) -> Iterator[tuple[object, ...]]:
    """A row per phone and pause. Fails unless flite said just what the lexicon and the plants predict."""
    expected = [
        (index, word, phone, heard)
        for index, (word, other) in enumerate(zip(map(bare, written), map(bare, said), strict=True))
        for phone, heard in zip(pronunciation(word), pronunciation(other), strict=True)
    ]
    changed = sum(phone != heard for _, _, phone, heard in expected)
    if tuple(row[-1] for row in expected) != speech.spoken or changed != (written != said):
        raise ValueError(f"flite read {' '.join(said)!r} as {speech.spoken}, not as {expected}")
    rows = iter(expected)
    for label, start, end in speech.phones:
        yield (*(("", "", label, label) if label == "sil" else next(rows)), f"{start:.3f}", f"{end:.3f}")


def write_audio(path: Path, samples: np.ndarray, rng: np.random.Generator) -> None:
    samples = samples * (PEAK / np.abs(samples).max()) + rng.normal(0, NOISE, len(samples))
    soundfile.write(path, samples, SAMPLE_RATE, compression_level=0.3)
    decoded, _ = soundfile.read(path)
    # A shift of one sample would leave a far larger error than the codec does.
    if len(decoded) != len(samples) or np.std(decoded - samples) > 0.5 * np.std(np.diff(samples)):
        raise ValueError(f"{path} does not decode in time with its source")


def main() -> None:
    shutil.rmtree(DEMO / "corpus", ignore_errors=True)
    rng = np.random.default_rng(0)
    rows, vocabulary = [], set()
    for voice, name, written, said in readings():
        speech = say(" ".join(said), voice)
        folder = DEMO / "corpus" / voice
        folder.mkdir(parents=True, exist_ok=True)
        write_audio(folder / f"{name}.ogg", speech.samples, rng)
        (folder / f"{name}.lab").write_text(" ".join(map(bare, written)) + "\n", encoding="utf-8")
        rows += [(f"{voice}/{name}", *row) for row in truth(speech, written, said)]
        vocabulary.update(map(bare, written))
    entries = [f"{word} {' '.join(pronunciation(word))}\n" for word in sorted(vocabulary)]
    (DEMO / "lexicon.dict").write_text("".join(entries), encoding="utf-8")
    with (DEMO / "truth.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *rows])


if __name__ == "__main__":
    main()
