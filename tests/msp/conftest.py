from dataclasses import dataclass

import numpy as np
import pytest

import jaxmsp
from jaxmsp import Alignment, Segment, msp
from jaxmsp.frontend import FrontEnd

PHONES = ("a", "e", "k", "s")
FRONTEND = FrontEnd(kind="stored", window_ms=10.0, deltas=0, normalization="none")


@dataclass(frozen=True)
class Matrix:
    frames: np.ndarray
    shift_ms: float = 10.0

    @property
    def duration(self):
        return len(self.frames) / 100

    def read(self):
        return self.frames


def planted_utterance(rng, speaker, name, count):
    """Each phone has a dimension that peaks at a known time, a third of the way in, and hints at the next."""
    string = ["sil", *(PHONES[k % 4] for k in rng.integers(1, 4, count).cumsum()), "sil"]
    edges = np.cumsum([0, *rng.integers(9, 14, len(string))])
    frames, peaks = rng.normal(0, 0.3, (edges[-1], 6)), []
    for phone, after, start, end in zip(string, [*string[1:], "sil"], edges, edges[1:], strict=False):
        if phone != "sil":
            peaks.append(start + (end - start) // 3)
            frames[start:end, PHONES.index(phone)] += 1 + 2 * np.exp(
                -0.3 * (np.arange(start, end) - peaks[-1]) ** 2
            )
            frames[start:end, 4] += after in "ae"
    labels = Alignment(tuple(map(Segment, string, edges / 100, edges[1:] / 100)))
    features = Matrix(frames.astype(np.float32))
    return jaxmsp.Utterance(speaker, name, tuple(string), features=features, labels=labels), (
        np.array(peaks) + 0.5
    ) / 100


@pytest.fixture(scope="session")
def plant():
    """`plant(seed, sizes)` gives a labelled corpus with utterances of those sizes, and its peaks' times."""

    def corpus_and_peaks(seed, sizes):
        rng = np.random.default_rng(seed)
        made = [planted_utterance(rng, f"s{seed}{k % 4}", f"u{k}", size) for k, size in enumerate(sizes)]
        return jaxmsp.Corpus(u for u, _ in made), {u.id: peaks for u, peaks in made}

    return corpus_and_peaks


@pytest.fixture(scope="session")
def planted(plant):
    return plant(0, range(6, 18))[0]


@pytest.fixture(scope="session")
def fit(planted):
    """`msp.train` on the planted corpus, with small models of one shape."""

    def trained(corpus=planted, **options):
        usual = {"alignments": corpus.labels, "frontend": FRONTEND, "gaussians": 1, "recognition": False}
        return msp.train(corpus, **usual | options)

    return trained


@pytest.fixture(scope="session")
def model(fit):
    return fit()[0]
