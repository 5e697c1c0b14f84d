import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.cluster.hierarchy import cophenet
from scipy.spatial.distance import cdist, squareform

from jaxmsp import Alignment, InputError, Segment, elements
from jaxmsp.elements._evaluate import scatter_ratio
from jaxmsp.elements._fitting import fit
from jaxmsp.elements._signatures import POSITIONS, Quadrics, distances, minimal_combinations
from jaxmsp.phonology import MANNER_CLASSES, ElementTable

TABLE = ElementTable.preset("english")


def test_distances_are_mahalanobis_distances_per_dimension():
    random = np.random.default_rng(0)
    points, centres, whitening = (
        random.normal(size=s).astype(np.float32) for s in [(5, 3), (2, 3), (2, 3, 3)]
    )
    expected = [
        cdist(points, [c], "mahalanobis", VI=w @ w.T)[:, 0] for c, w in zip(centres, whitening, strict=True)
    ]
    found = jax.jit(distances)(points, Quadrics(centres, whitening))
    assert_allclose(found, np.transpose(expected) / np.sqrt(3), rtol=1e-4)


def test_a_signature_comes_from_the_simplest_slots_and_takes_in_others_only_if_they_are_too_few():
    slots = TABLE.slots("w l ʊ ɒ")
    chosen = minimal_combinations(slots, np.array([5, 50, 50, 50]), 2, needed=5)
    assert (chosen["U", "sonorant"], chosen["U", "nucleus"], chosen["I", "nucleus"]) == ([0], [2], [])
    assert minimal_combinations(slots, np.array([4, 50, 50, 50]), 2, needed=5)["U", "sonorant"] == [0, 1]


def test_thresholds_tell_head_from_operator_from_absence():
    slots, labels = TABLE.slots("w l j"), np.repeat(np.arange(3), 200)
    cues = (np.array([0, 6, 30])[labels, None] + np.random.default_rng(0).normal(size=(600, 4))).astype(
        np.float32
    )
    detector = fit(cues, labels, slots, 2, (), 0)
    evidence = np.asarray(jax.jit(type(detector).__call__)(detector, cues)).reshape(600, 4, 4, 3)
    place = POSITIONS[2].index("sonorant")
    assert (evidence[:, 2, place].argmax(axis=1) == 2 - labels).mean() > 0.85
    assert_allclose(np.exp(evidence[:, 2, place]).sum(axis=1), 1, rtol=1e-5)
    operator, head = np.exp(detector.log_thresholds[2, place])
    assert head < operator


def test_the_scatter_ratio_is_within_over_between():
    groups = [np.array([[-1.0, 100], [1, 300]]), np.array([[3.0, 500], [5, 700]])]
    assert scatter_ratio(groups) == pytest.approx(1 / 4)
    assert np.isnan(scatter_ratio(groups[:1]))


def test_refinement_lowers_every_stages_loss(trained):
    assert len(trained[1].curves) == 3
    assert all(curve[-1] < 0.7 * curve[0] for curve in trained[1].curves.values())


def test_segments_and_elements_are_found_without_a_transcript(model, voices):
    new = voices[1]
    scores = elements.evaluate(model, new, new.labels)
    assert scores.boundaries.found == sum(map(len, elements.segment(model, new).values()))
    assert scores.boundaries.true == sum(len(u.labels.phones) - 1 for u in new)
    assert min(scores.boundaries.precision, scores.boundaries.recall) > 0.5
    assert all(rates.detection_rate > rates.false_alarm_rate + 0.2 for rates in scores.elements.values())
    detected = [found for segments in elements.detect(model, new).values() for found in segments]
    assert all(found.start < found.end for found in detected)
    assert 0.7 < np.median([found.stretch for found in detected]) < 1.5
    assert {found.slot.manner for found in detected} == set(MANNER_CLASSES)


def test_wrong_labels_score_badly(model, voices):
    def mirrored(alignment):
        end = alignment.phones[-1].end
        return Alignment(tuple(Segment(p.label, end - p.end, end - p.start) for p in alignment.phones[::-1]))

    scores = elements.evaluate(model, voices[1], {key: mirrored(a) for key, a in voices[1].labels.items()})
    assert (
        np.mean([rates.detection_rate - rates.false_alarm_rate for rates in scores.elements.values()]) < 0.1
    )
    with pytest.raises(InputError, match="no phone times"):
        elements.evaluate(model, voices[1], {})


def test_diagnostics_rank_the_cues_and_join_like_signatures(model, voices):

    found = elements.diagnose(model, voices[1], voices[1].labels)
    assert found.cue_scatter["manner"]["low_ratio"] < found.cue_scatter["manner"]["change"]
    apart = dict(zip(found.signatures, squareform(cophenet(found.linkage)), strict=True))
    nasal = found.signatures.index(("N", "sonorant"))
    assert apart["?", "sonorant"][nasal] == 0 < apart["h", "obstruent"][nasal]
