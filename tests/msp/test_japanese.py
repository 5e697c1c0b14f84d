import importlib.util
import subprocess
import sys
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest

import jaxmsp
from jaxmsp import InputError, msp
from jaxmsp.phonology import MINAMI_JAPANESE, OKAWA_JAPANESE, Constraints

OPEN_JTALK = (
    "a i u e o A I U E O N cl pau sil b by ch d dy f g gw gy h hy j k kw ky "
    "m my n ny p py r ry s sh t ts ty v w y z"
)
JULIUS = "a: i: u: e: o: q sp silB silE"


def ways(constraints, text):
    choices = product(*(said for _, said in constraints.words(text)))
    return {" ".join(phone for word in choice for phone in word) for choice in choices}


@pytest.mark.parametrize(("constraints", "size"), [(OKAWA_JAPANESE, 29), (MINAMI_JAPANESE, 43)])
def test_both_tools_symbols_reach_exactly_the_papers_categories(constraints, size):
    symbols = f"{OPEN_JTALK} {JULIUS}".split()
    reached = {category for pair in product(symbols, repeat=2) for category in constraints.read(pair)}
    assert reached == set(constraints.categories) and len(constraints.categories) == size


@pytest.mark.parametrize(
    ("text", "okawa", "minami"),
    [
        ("t o o ky o o", "t o o k j o o", "t oo ky oo"),
        ("silB t o: ky o: sp silE", "sil t o o k j o o sil", "sil t oo ky oo sil"),
        ("ch i z u pau o ch a", "ch1 ch2 i z u sil o ch1 ch2 a", "ch i z u sil o cy a"),
        ("f u j i s a N", "f u dj i s a N", "h u z i s a N"),
        ("ts u r e i j a", "ts1 ts2 u r e i dj a", "ts u r ei zy a"),
        ("z a cl sh i i sh a", "z a sh i i sh a", "z a Q sh ii sy a"),
    ],
)
def test_spellings(text, okawa, minami):
    assert OKAWA_JAPANESE.read(text) == tuple(okawa.split())
    assert MINAMI_JAPANESE.read(text.split()) == tuple(minami.split())


def test_only_devoiceable_vowels_may_be_left_out():
    assert ways(OKAWA_JAPANESE, "k i t a d e s u") == {
        f"k{i} t a d e s{u}" for i in (" i", "") for u in (" u", "")
    }
    assert ways(OKAWA_JAPANESE, "k O k o") == {"k o k o", "k k o"}
    for text in ("k i b a", "k a t a", "m i t a", "k u u k o"):
        assert ways(OKAWA_JAPANESE, text) == {text}
    assert ways(OKAWA_JAPANESE, "U") == {"u"}


def test_the_given_connectivity_admits_real_strings_and_keeps_affricates_whole():
    for string in ways(
        OKAWA_JAPANESE, "sil ky o o w a ts U k u e n o sh I t a d e ch o cl t o m a ts u N d e s U sil"
    ):
        assert set(pairwise(string.split())) <= OKAWA_JAPANESE.pairs
    assert {after for before, after in OKAWA_JAPANESE.pairs if before == "ch1"} == {"ch2"}
    assert {before for before, after in OKAWA_JAPANESE.pairs if after == "ts2"} == {"ts1"}


def test_another_language_uses_the_same_mechanism():
    english = Constraints(
        ("n", "t", "s", "eh", "ih", "sh"), {"ey": "eh ih", "ch": "t sh"}, (("n", "t", "s"),)
    )
    assert ways(english, "ch ey n t s") == {"t sh eh ih n t s", "t sh eh ih n s"}
    with pytest.raises(InputError, match="not among the categories: x"):
        Constraints(("a",), {"b": "a (x)"})


def test_an_utterance_with_a_strange_symbol_is_named_and_the_rest_go_on():
    audio = jaxmsp.Waveform(np.zeros(800, np.float32), 16000)
    texts = {"good": ("s", "U", "k", "i"), "bad": ("th", "a", "L"), "none": None}
    corpus = jaxmsp.Corpus(jaxmsp.Utterance("s", name, text, audio) for name, text in texts.items())
    rewritten, lexicon = msp.constrain(corpus, OKAWA_JAPANESE)
    assert rewritten.skipped == (("s/bad", "these symbols have no category: L th"),)
    assert [lexicon[word] for word in rewritten["s/good"].transcript] == [
        (("s", "u"), ("s",)),
        (("k", "i"), ("k",)),
    ]
    assert rewritten["s/none"].transcript is None


@pytest.mark.skipif(not importlib.util.find_spec("pyopenjtalk"), reason="pyopenjtalk-plus is not installed")
def test_synthetic_japanese_from_phoneme_strings_to_recognition(tmp_path):
    tool = Path(__file__).parents[2] / "tools" / "make_japanese_corpus.py"
    subprocess.run([sys.executable, tool, tmp_path, "--sentences", "6"], check=True, capture_output=True)
    corpus, lexicon = msp.constrain(jaxmsp.read_corpus(tmp_path, phones=True), OKAWA_JAPANESE)
    aligner, _ = jaxmsp.hmm.train(corpus, lexicon, gaussians=1)
    alignments = jaxmsp.hmm.align(aligner, corpus)
    train, test = corpus.split(0.15)
    options = {"gaussians": 1, "recognition": False, "connectivity": OKAWA_JAPANESE.pairs}
    model, _ = msp.train(train, lexicon, alignments=alignments, **options)
    heard = msp.recognize(model, test)
    assert set(model.phones) == set(OKAWA_JAPANESE.categories)
    assert all(after == "ch2" for s in heard.values() for before, after in pairwise(s) if before == "ch1")
    assert (
        jaxmsp.count_errors({k: [p.label for p in alignments[k].spoken] for k in heard}, heard).accuracy > 0.6
    )
