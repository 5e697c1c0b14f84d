from collections import Counter

import pytest

from jaxmsp.io import read_demo
from jaxmsp.io._demo import DEMO_CORPUS


@pytest.fixture(scope="module")
def demo():
    return read_demo()


def test_the_true_times_fit_the_audio_the_transcripts_and_the_lexicon(demo):
    assert not demo.corpus.skipped
    for utterance in demo.corpus:
        labels = utterance.labels
        assert tuple(word.label for word in labels.words) == utterance.transcript
        written = [phone for word in utterance.transcript for phone in demo.lexicon[word][0]]
        assert [phone.label for phone in labels.spoken] == written
        assert [phone.start for phone in labels.phones] == [0, *(phone.end for phone in labels.phones[:-1])]
        assert labels.phones[-1].end == pytest.approx(utterance.duration, abs=1e-3)


def test_plants_point_at_their_phones_in_every_voice(demo):
    for plant in demo.plants:
        assert demo.corpus[plant.utterance].labels.spoken[plant.position].label == plant.written != plant.said
    voices = Counter(demo.corpus[plant.utterance].speaker for plant in demo.plants)
    assert voices == dict.fromkeys(("awb", "kal16", "rms", "slt"), 3)


def test_it_is_small_and_every_phone_is_frequent(demo):
    assert sum(path.stat().st_size for path in DEMO_CORPUS.parent.rglob("*") if path.is_file()) <= 3_000_000
    counts = Counter(phone.label for utterance in demo.corpus for phone in utterance.labels.spoken)
    assert len(counts) == 39
    assert min(counts.values()) >= 20
