"""On the demo corpus, with a dictionary that is wrong in known ways."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import jaxmsp
from jaxmsp import InputError, Lexicon, hmm, io, rules
from jaxmsp.cli import main
from jaxmsp.io._demo import DEMO_CORPUS


@pytest.fixture(scope="module")
def wrong_lexicon(demo_lexicon):
    """It has M wherever the voices say SH, and one word that nobody says."""
    entries = {
        w: [["M" if p == "SH" else p for p in way] for way in ways] for w, ways in demo_lexicon.items()
    }
    return Lexicon(entries | {"unheard": [["M", "OY", "M"]]})


@pytest.fixture(scope="module")
def short(demo_corpus):
    """One voice's sentences of one length bucket, which need few programs."""
    return demo_corpus.select(lambda u: u.speaker == "rms" and 1.3 < u.duration <= 2.5)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_command(demo_model_file, demo_corpus, wrong_lexicon, tmp_path):
    io.write_lexicon(tmp_path / "wrong.dict", wrong_lexicon)
    out, inputs = tmp_path / "out", ["--model", demo_model_file, "--lexicon", tmp_path / "wrong.dict"]
    assert (
        main(list(map(str, ["rules", DEMO_CORPUS, *inputs, "--test", DEMO_CORPUS, "--out", out, "-q"]))) == 0
    )
    listed = rows(out / "rules.csv")
    assert list(listed[0]) == ["speaker", "kind", "before", "after", "gain", "count"]
    assert all("SH" in row["after"] for row in listed[:3])
    heard = rows(out / "heard.csv")
    assert len(heard) == sum(int(row["count"]) for row in listed)
    for row in (row for row in heard if row["kind"] == "substitution" and "SH" in row["after"]):
        phones = demo_corpus[f"{row['speaker']}/{row['utterance']}"].labels.spoken
        assert any(
            p.label == "SH" and p.start < float(row["end"]) and float(row["start"]) < p.end for p in phones
        )
    written = [io.read_lexicon(out / speaker / "lexicon.dict") for speaker in demo_corpus.speakers]
    assert all(lexicon["she"][0] == ("M", "IY") for lexicon in written)
    assert any(("SH", "OY", "M") in lexicon["unheard"] for lexicon in written)
    figures = json.loads((out / "summary.json").read_text())["figures"]
    assert figures["accuracy_after"] > figures["accuracy_before"]


def test_the_msp_likelihood_finds_the_same_departure(demo_analysis, short, wrong_lexicon):
    scorer = rules.MSPScorer(replace(demo_analysis.model.msp, lexicon=wrong_lexicon))
    best = rules.learn(scorer, short, min_count=1).rules["rms"][0]
    assert (best.old[-1:], best.new) == (("M",), ("SH",))


def test_a_few_words_are_fitted_to_only_on_request(demo_hmm, short):
    assert rules.learn(demo_hmm, short).fitted == ()
    assert rules.learn(demo_hmm, short, fit_voice=True).fitted == ("rms",)


def test_training_stores_each_phones_statistics(demo_hmm, demo_alignments):
    spoken = [phone for alignment in demo_alignments.values() for phone in alignment.spoken]
    for phone in ("S", "AH", "IY"):
        unit, lengths = demo_hmm.phones.index(phone), [p.end - p.start for p in spoken if p.label == phone]
        assert demo_hmm.statistics.duration[unit] == pytest.approx(np.mean(lengths), abs=0.015)
        assert 0.029 < demo_hmm.statistics.shortest[unit] < demo_hmm.statistics.duration[unit]


def test_adaptation_raises_what_it_optimises(demo_hmm, short):
    adapted, training = hmm.adapt(demo_hmm, short, method="discriminative", iterations=3, steps=3)
    for name in ("log_likelihood", "log_posterior"):
        assert (np.diff(training.curves[name]) > 0).all()
    assert training.curves["log_posterior"][-1] < 0
    assert np.isfinite(adapted.emissions.means).all()
    stubborn, _ = hmm.adapt(demo_hmm, short, weight=1e9, iterations=1)
    np.testing.assert_allclose(stubborn.emissions.means, demo_hmm.emissions.means, atol=1e-4)


def test_the_papers_models(demo_corpus, demo_lexicon):
    options = rules.paper_hmm_options(demo_corpus, demo_lexicon)
    assert [options["states"][phone] for phone in ("sil", "AY", "ER", "S", "W")] == [2, 2, 2, 4, 4]
    assert options["emissions"] == "discrete"
    with pytest.raises(InputError, match="list the vowels"):
        rules.paper_hmm_options(demo_corpus, Lexicon({word: [["q9"]] for word in demo_lexicon}))


@pytest.mark.parametrize("options", [{"min_count": 0}, {"phrases": "x"}, {"combine": "x"}, {"reduce": "x"}])
def test_bad_options(demo_hmm, short, options):
    with pytest.raises(InputError, match=next(iter(options))):
        rules.learn(demo_hmm, short, **options)


def test_nothing_usable(demo_hmm, short):
    mute = jaxmsp.Corpus(replace(utterance, transcript=None) for utterance in short)
    for verb in (rules.learn, hmm.adapt):
        with pytest.raises(InputError, match="it has no transcript"):
            verb(demo_hmm, mute)
