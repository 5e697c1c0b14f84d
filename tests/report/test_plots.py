import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxmsp import InputError, Training, Waveform
from jaxmsp.report import plot_confusions, plot_spectrogram, plot_training


@pytest.fixture
def axis():
    return Figure((10, 4)).add_subplot()


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_tone_is_drawn_at_its_time_and_frequency(axis, rate):
    times = np.arange(2 * rate) / rate
    tone = np.sin(2 * np.pi * 3000 * times) * np.exp(-(((times - 1.2) / 0.01) ** 2))
    plot_spectrogram(axis, Waveform(tone, rate), span=(1.0, 1.5))
    (image,) = axis.images
    left, right, bottom, top = image.get_extent()
    darkness = np.asarray(image.get_array())
    rows, columns = np.nonzero(darkness == darkness.max())
    assert left + (right - left) * (columns.mean() + 0.5) / darkness.shape[1] == pytest.approx(1.2, abs=0.001)
    assert bottom + (top - bottom) * (rows.mean() + 0.5) / darkness.shape[0] == pytest.approx(3, abs=0.05)
    assert top == min(rate, 16000) / 2000


def test_boundaries_points_and_scores_are_where_the_analysis_put_them(axis, analysed):
    analysis, (utterance,) = analysed(["a", "b", "c", "d"])
    found = {name: getattr(analysis, name)[utterance.id] for name in ("points", "scores")}
    plot_spectrogram(axis, utterance.audio, analysis.alignments[utterance.id], span=(0.1, 0.6), **found)
    assert [line[0, 0] for line in axis.collections[-1].get_segments()] == pytest.approx([0.2, 0.35, 0.5])
    assert axis.lines[0].get_xdata() == pytest.approx([0.26, 0.41, 0.56])
    assert [text.get_text() for text in axis.texts] == [*"abcabc", "b→c 0.40"]


def test_confusions_have_the_reference_in_rows(axis):
    plot_confusions(axis, {("a", "a"): 5, ("a", "b"): 3, ("b", None): 2})
    assert [label.get_text() for label in axis.get_yticklabels()] == ["a", "b", "∅"]
    assert {text.get_position(): text.get_text() for text in axis.texts} == {
        (0, 0): "5",
        (1, 0): "3",
        (2, 1): "2",
    }


def test_of_many_symbols_the_most_confused_are_drawn(axis):
    plot_confusions(axis, {(f"w{n}", f"w{n}"): 9 for n in range(500)} | {("w77", "w300"): 1}, most=2)
    assert [label.get_text() for label in axis.get_xticklabels()] == ["w300", "w77"]


def test_the_training_curve_marks_each_split(axis):
    plot_training(axis, Training({"log_likelihood": (-3.0, -2.0, -1.0), "gaussians": (3, 3, 6)}))
    assert axis.lines[0].get_xydata().tolist() == [[1, -3], [2, -2], [3, -1]]
    assert [line.get_xdata()[0] for line in axis.lines[1:]] == [0.5, 2.5]


def test_dollars_and_ipa_render_on_the_users_own_figure(analysed):
    symbols = ["$x_$", "$^$", "ʃɑ̃ː", "ɴʔɚ"]
    analysis, (utterance,) = analysed(symbols)
    figure = Figure((10, 8))
    first, second, third = figure.subplots(3)
    plot_spectrogram(first, utterance.audio, analysis.alignments["s0/u0"], scores=analysis.scores["s0/u0"])
    plot_confusions(second, analysis.scores.confusions)
    plot_training(third, Training({"$^$": (1.0,)}))
    # A formula would raise here, and a missing letter would warn.
    figure.savefig(io.BytesIO(), format="png")
    assert {text.get_text() for text in first.texts} >= set(symbols)


def test_nothing_to_draw_is_no_crash(axis):
    plot_confusions(axis, {})
    plot_spectrogram(axis, Waveform(np.zeros(20), 16000))
    assert not np.asarray(axis.images[-1].get_array()).any()


def test_mistakes_are_named(axis, analysed):
    analysis, (utterance,) = analysed(["a", "b", "c"])
    with pytest.raises(InputError, match="1 points for 3 spoken phones"):
        plot_spectrogram(axis, utterance.audio, analysis.alignments[utterance.id], points=[0.3])
    with pytest.raises(InputError, match="2 to 1 s is not a stretch"):
        plot_spectrogram(axis, utterance.audio, span=(2, 1))
    with pytest.raises(InputError, match="no curve 'loss'"):
        plot_training(axis, analysis.training, curve="loss")
