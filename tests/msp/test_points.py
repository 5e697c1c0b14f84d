from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxmsp
from jaxmsp import Alignment, InputError, Segment, msp
from jaxmsp.reference import msp as twin
from jaxmsp.reference.density import gaussian_scores

FREE = msp.Search(confine=False)


def share_inside(points, alignments):
    pairs = (zip(alignments[key].spoken, points[key].times, strict=True) for key in points)
    return np.mean([phone.start <= time < phone.end for pair in pairs for phone, time in pair])


def test_a_point_climbs_to_the_peak_of_a_model_that_was_trained_on_peaks(fit, plant):
    corpus, peaks = plant(0, range(6, 18))
    around = {
        key: Alignment(
            tuple(Segment(p.label, t - 0.005, t + 0.005) for p, t in zip(a.spoken, peaks[key], strict=True))
        )
        for key, a in corpus.labels.items()
    }
    model, _ = fit(corpus, alignments=around)
    corpus, peaks = plant(1, [10] * 8)
    points = msp.locate(model, corpus, corpus.labels)
    middles = [[(p.start + p.end) / 2 for p in corpus[key].labels.spoken] for key in peaks]
    found, true = np.array([points[key].times for key in peaks]), np.array(list(peaks.values()))
    assert np.abs(found - true).mean() < 0.6 * np.abs(middles - true).mean()


def test_scores_equal_the_twin_and_each_point_is_a_local_maximum_of_them(model, planted):
    utterance = next(iter(planted))
    frames, windows = utterance.features.read(), jax.device_get(model.windows)
    densities = gaussian_scores(*jax.tree.leaves(windows.mixtures), frames).reshape(len(frames), 5, -1)
    table = twin.window_likelihood(densities, windows.log_priors, windows.offsets)
    padded = np.pad(frames, ((0, 9), (0, 0)), constant_values=np.nan)
    np.testing.assert_allclose(jax.jit(msp.MSP.scores)(model, padded, len(frames))[:-9], table, atol=1e-3)
    times, likelihoods = msp.locate(model, planted, planted.labels)[utterance.id]
    at, units = (100 * times).astype(int), [model.phones.index(p.label) for p in utterance.labels.spoken]
    np.testing.assert_allclose(likelihoods, table[at, units], atol=1e-3)
    assert (likelihoods >= np.maximum(table[at - 1, units], table[at + 1, units]) - 1e-3).all()


def test_single_gaussians_are_the_means_of_the_frames_at_each_offset(fit, planted):
    # A segment of one frame pins its point.
    pinned = {
        key: Alignment(tuple(p._replace(end=p.start + 0.01) for p in labels.phones))
        for key, labels in planted.labels.items()
    }
    starts = [(u, round(100 * p.start)) for u in planted for p in u.labels.phones if p.label == "e"]
    expected = np.mean([u.features.read()[at + np.arange(-4, 5, 2)] for u, at in starts], axis=0)
    for shared in (False, True):
        model, _ = fit(alignments=pinned, shared=shared)
        means = np.asarray(model.windows.mixtures.means).reshape(5, 5, 6)[:, model.phones.index("e")]
        np.testing.assert_allclose(means, [expected.mean(axis=0)] * 5 if shared else expected, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"codebook": 24}])
def test_the_likelihood_rises_and_levels_off_on_unseen_speakers_too(fit, planted, plant, options):
    unseen, _ = plant(1, [10] * 8)
    alignments = {**planted.labels, **unseen.labels}
    model, training = fit(alignments=alignments, unseen=unseen, tolerance=0.0, by_phone=True, **options)
    for name in ("closed_likelihood", "open_likelihood", "phone/a"):
        curve = training.curves[name]
        assert len(curve) == 20 and curve[0] < curve[-1] <= 0
        assert abs(curve[-1] - curve[-5]) < 0.05 * (curve[-1] - curve[0])
    assert share_inside(msp.locate(model, unseen, alignments), alignments) == 1
    if options:
        np.testing.assert_allclose(np.exp(model.windows.log_probabilities).sum(axis=1), 1, atol=1e-5)
        assert np.isfinite(model.windows.log_probabilities).all()
    else:
        alone, _ = fit(tolerance=0.0)
        np.testing.assert_allclose(alone.windows.mixtures.means, model.windows.mixtures.means, atol=1e-6)


def test_equal_intervals_need_no_labels(fit, planted):
    model, training = fit(alignments=None, start="equal")
    assert training.curves["closed_likelihood"][-1] > training.curves["closed_likelihood"][0]
    assert share_inside(msp.locate(model, planted, msp.equal_intervals(planted)), planted.labels) > 0.9


def test_the_two_points_of_a_long_vowel_keep_twenty_milliseconds_apart(model, planted):
    def halves(p):
        return [p._replace(end=(p.start + p.end) / 2), p._replace(start=(p.start + p.end) / 2)]

    doubled = {k: Alignment(tuple(h for p in a.spoken for h in halves(p))) for k, a in planted.labels.items()}
    for search, least in ((FREE, 0.02), (replace(FREE, repeat_ms=0), 0.01)):
        points = msp.locate(replace(model, search=search), planted, doubled)
        assert min(np.diff(found.times)[::2].min() for found in points.values()) == pytest.approx(least)


def test_odd_phones_still_get_a_point_inside_them(model, planted):
    first, second = (utterance.id for utterance in list(planted)[:2])
    odd = [
        ("spn", 0, 0.2),
        ("a", 0.2, 0.202),
        ("k", 0.202, 0.204),
        ("new", 0.204, 0.4),
        ("e", 0.4, 9),
        ("s", 9, 10),
    ]
    alignments = {
        first: Alignment(tuple(Segment(*p) for p in odd)),
        second: Alignment((Segment("sil", 0, 1),)),
    }
    points = msp.locate(model, planted, alignments)
    assert list(points) == [first] and len(points.skipped) == len(planted) - 1
    assert share_inside(points, alignments) == 1
    assert np.isnan(points[first].likelihoods).tolist() == [True, False, False, True, False, False]


def test_one_token_of_constant_features_trains_without_nan(fit, planted):
    utterance = next(iter(planted))
    flat = replace(utterance.features, frames=np.ones_like(utterance.features.frames))
    labels = Alignment(
        (Segment("spn", 0, 0.1), *(Segment(p, k / 5, k / 5 + 0.1) for k, p in enumerate("aeks", 1)))
    )
    corpus = jaxmsp.Corpus([replace(utterance, features=flat, labels=labels)])
    model, _ = fit(corpus, recognition=True)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model))
    assert np.isfinite(msp.locate(model, corpus, corpus.labels)[utterance.id].likelihoods[1:]).all()


def test_an_utterance_gets_the_same_points_alone_as_among_others_of_any_length(model, plant):
    corpus, _ = plant(2, [5, 5000, 1, 30])
    together = msp.locate(model, corpus, corpus.labels)
    for utterance in corpus:
        alone = msp.locate(model, jaxmsp.Corpus([utterance]), corpus.labels)
        np.testing.assert_array_equal(alone[utterance.id].times, together[utterance.id].times)


def test_new_lengths_compile_nothing(model, planted, plant, caplog):
    msp.locate(model, planted, planted.labels)
    corpus, _ = plant(3, [1, 7, 40, 300])
    jax.config.update("jax_log_compiles", True)
    try:
        msp.locate(model, corpus, corpus.labels)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1)
        assert "Compiling" in caplog.text
    finally:
        jax.config.update("jax_log_compiles", False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "labels"}, "start is"),
        ({"start": "equal"}, "uses no alignments"),
        ({"alignments": {}}, "no aligned phones"),
        ({"offsets_ms": (10, 20)}, "offsets_ms"),
        ({"codebook": 0}, "codebook must be at least 1"),
        ({"triphones": -1}, "triphones must be"),
        ({"penalty": float("nan")}, "finite"),
        ({"min_duration_ms": 5000}, "min_duration_ms"),
        ({"connectivity": [("x", "y")]}, "no pair"),
    ],
)
def test_mistakes_are_named(fit, options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)
