from dataclasses import replace
from itertools import pairwise, product

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmsp
from jaxmsp import InputError, msp, report


def accuracy(model, corpus, alignments, **options):
    references = {key: [phone.label for phone in a.spoken] for key, a in alignments.items()}
    return jaxmsp.count_errors(references, msp.recognize(model, corpus, **options)).accuracy


@pytest.fixture(scope="module")
def unseen(plant):
    return plant(1, [10] * 12)[0]


@pytest.fixture(scope="module")
def larger(plant):
    return plant(0, [15] * 40)[0]


@pytest.fixture(scope="module")
def merged(fit, larger):
    return fit(larger, recognition=True, triphones=9, iterations=3, by_phone=True)


def test_plain_and_merged_models_recognise_unseen_speech(model, merged, unseen):
    assert accuracy(model, unseen, unseen.labels) > 0.95
    assert accuracy(merged[0], unseen, unseen.labels) > 0.95
    assert merged[1].settings["models"] == 9 and merged[1].settings["held_out_accuracy"] > 0.9


def test_merges_stay_within_a_phone_and_account_for_every_triphone(merged, larger):
    triphones = merged[0].recognizer.triphones
    said = {u.transcript[k : k + 3] for u in larger for k in range(len(u.transcript) - 2)}
    for phone in "aeks":
        members = [member for group in triphones.sets(phone) for member in group]
        assert sorted(members) == sorted(triphone for triphone in said if triphone[1] == phone)
    sizes = sorted(merge.size for phone in "aeks" for merge in triphones.history(phone))
    assert sizes == list(range(9, len(said) + 1))


def test_merging_finds_the_context_that_matters(merged):
    model, _ = merged
    for phone in "aeks":
        vowel_follows = [
            {after in "ae" for *_, after in group} for group in model.recognizer.triphones.sets(phone)
        ]
        assert sorted(map(tuple, vowel_follows)) == [(False,), (True,)]


def test_the_penalty_and_the_minimum_duration_can_be_replaced(model, unseen):
    assert max(map(len, msp.recognize(model, unseen, penalty=1e6).values())) <= 1
    assert min(map(len, msp.recognize(model, unseen, penalty=-1e3, min_duration_ms=0).values())) > 50


def test_given_connectivity_is_obeyed(fit, unseen):
    pairs = set(product(("sil", *"aeks"), repeat=2)) - {("a", "k"), ("a", "sil")}
    heard = msp.recognize(fit(connectivity=iter(pairs))[0], unseen)
    assert any(("a", "k") in pairwise(u.transcript) for u in unseen)
    assert not any(("a", "k") in pairwise(string) for string in heard.values())


def test_a_long_utterance_is_searched_in_pieces_and_a_tiny_one_is_named(model, plant):
    parts = list(plant(4, [20] * 20)[0])
    joined = replace(parts[0].features, frames=np.concatenate([u.features.frames for u in parts]))
    tiny = replace(joined, frames=joined.frames[:2])
    corpus = jaxmsp.Corpus([replace(parts[0], features=joined), replace(parts[1], features=tiny)])
    heard = msp.recognize(model, corpus)
    assert len(joined.frames) > 4096
    assert heard[parts[0].id] == tuple(phone for u in parts for phone in u.transcript[1:-1])
    assert heard.skipped == ((parts[1].id, "it is too short to hold any phone"),)


def test_words_are_refused(model, unseen):
    with pytest.raises(InputError, match="recognises phones, not words"):
        msp.recognize(model, unseen, unit="words")


def test_models_survive_a_file(fit, merged, unseen, tmp_path):
    for model in (merged[0], fit(codebook=24)[0]):
        jaxmsp.save_model(tmp_path / "model", jaxmsp.Model("msp", msp=model))
        loaded = jaxmsp.load_model(tmp_path / "model").msp
        assert jax.tree.structure(loaded) == jax.tree.structure(model)
        assert all(map(np.array_equal, jax.tree.leaves(loaded), jax.tree.leaves(model)))
        assert accuracy(loaded, unseen, unseen.labels) > 0.9


def test_the_plots_draw_the_curves_and_every_merge(merged):
    model, training = merged
    triphones, axes = model.recognizer.triphones, Figure().subplots(4)
    report.plot_convergence(axes[0], {"run": training})
    report.plot_phone_convergence(axes[1], training, phones=["a"])
    report.plot_merge_tree(axes[2], triphones, "a")
    report.plot_merge_tree(axes[3], triphones, "a", most=len(triphones.sets("a")) + 1)
    assert tuple(axes[0].lines[0].get_ydata()) == training.curves["closed_likelihood"]
    assert axes[1].lines[0].get_ydata()[-1] == -1
    assert len(axes[2].lines) == len(triphones.history("a")) + len(triphones.sets("a"))
    assert len(axes[3].get_yticks()) == len(triphones.sets("a")) + 1


def test_an4(an4_train, an4_alignments, an4_test, an4_test_alignments):
    """A third of the training speakers keep this quick, and are enough for the targets."""
    speakers = set(an4_train.speakers[::3])
    corpus = an4_train.select(lambda utterance: utterance.speaker in speakers)
    options = {"alignments": {**an4_alignments, **an4_test_alignments}, "recognition": False}
    plain, training = msp.train(
        corpus, unseen=an4_test, search=msp.Search(confine=False), tolerance=0.0, **options
    )
    curve = training.curves["open_likelihood"]
    assert abs(curve[-1] - curve[-5]) < 0.05 * (curve[-1] - curve[0])
    points = msp.locate(plain, an4_test, an4_test_alignments)
    pairs = (zip(an4_test_alignments[key].spoken, points[key].times, strict=True) for key in points)
    assert np.mean([phone.start <= time < phone.end for pair in pairs for phone, time in pair]) > 0.95
    assert accuracy(plain, an4_test, an4_test_alignments) > 0.65


def test_a_held_out_speaker_may_fill_a_whole_batch_of_points(fit, larger, monkeypatch):
    monkeypatch.setattr("jaxmsp.msp._layout.CHUNK_POINTS", 20)
    assert fit(larger, recognition=True, triphones=0, iterations=1)[1].settings["held_out_accuracy"] > 0.9


@pytest.mark.parametrize(("plain_accuracy", "models"), [(0.4, 9), (0.6, 5)])
def test_by_default_the_better_of_plain_and_merged_models_is_kept(
    fit, larger, monkeypatch, plain_accuracy, models
):
    def scored(start, *_, **__):
        return start, 0.5 if start.triphones else plain_accuracy

    monkeypatch.setattr("jaxmsp.msp._train._PHONES_PER_MODEL", 66)
    monkeypatch.setattr("jaxmsp.msp._recognizer.tune", scored)
    assert fit(larger, recognition=True, iterations=1)[1].settings["models"] == models
