"""The report of `analyze`: what is doubtful, shown and played, and then the corpus as a whole."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from heapq import nsmallest
from statistics import fmean, median
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmsp._corpus import Corpus
from jaxmsp._results import Segment
from jaxmsp.report._page import Section
from jaxmsp.report._sections import confusion_section, training_sections
from jaxmsp.report._spectrogram import DOUBTFUL, Span, plot_spectrogram

if TYPE_CHECKING:
    from jaxmsp._analysis import Analysis

_LISTED_PHONES, _LISTED_UTTERANCES = 30, 10
_DRAWN_PHONES, _DRAWN_UTTERANCES = 6, 3
_PHONE_SECONDS, _UTTERANCE_SECONDS = 2.0, 3.5
_LEGEND = (
    "In the pictures, blue lines are boundaries, orange dots are most stable points, and a phone is the "
    "redder the lower its posterior. Click a picture to play from there, or drag across it to play a stretch."
)


class _Token(NamedTuple):
    """One spoken phone that has a score. Tokens sort with the most doubtful first."""

    posterior: float
    utterance: str
    phone: Segment
    best: str
    point: float | None


def analysis_sections(analysis: "Analysis", corpus: Corpus) -> list[Section]:
    """The most doubtful phones and utterances, the confusions, tables by phone and speaker, and the training.

    The number of rows, pictures and seconds of audio is bounded, whatever the size of the corpus.
    """
    tokens = list(_tokens(analysis))
    if not tokens:
        return training_sections(analysis.training)
    pictures = _Pictures(analysis, corpus)
    return [
        _doubtful_phones(analysis, tokens, pictures),
        _doubtful_utterances(analysis, corpus, tokens, pictures),
        confusion_section(analysis.scores.confusions, ("written", "best")),
        _by_phone(tokens),
        _by_speaker(corpus, tokens),
        *training_sections(analysis.training),
    ]


def _tokens(analysis: "Analysis") -> Iterator[_Token]:
    for key, scores in analysis.scores.items():
        points = analysis.points.get(key)
        for index, phone in enumerate(analysis.alignments[key].spoken):
            if not np.isnan(posterior := float(scores.posteriors[index])):
                point = None if points is None else float(points[index])
                yield _Token(posterior, key, phone, scores.best[index], point)


class _Pictures:
    """Spectrograms with players, each stretch of speech only once."""

    def __init__(self, analysis: "Analysis", corpus: Corpus) -> None:
        self._analysis, self._corpus = analysis, corpus
        self._shown: defaultdict[str, list[Span]] = defaultdict(list)

    def shows(self, token: _Token) -> bool:
        return any(a <= token.phone.start and token.phone.end <= b for a, b in self._shown[token.utterance])

    def around(self, token: _Token, seconds: float, title: str) -> Section:
        key, analysis = token.utterance, self._analysis
        utterance, alignment = self._corpus[key], analysis.alignments[key]
        # The excerpt leaves out most of the silence at either end.
        first = max(0.0, alignment.spoken[0].start - 0.15)
        last = min(utterance.duration, alignment.spoken[-1].end + 0.15)
        start = max(first, min((token.phone.start + token.phone.end - seconds) / 2, last - seconds))
        span = (start, min(last, start + seconds))
        self._shown[key].append(span)
        plot = partial(
            plot_spectrogram,
            audio=utterance.audio,
            alignment=alignment,
            points=analysis.points.get(key),
            scores=analysis.scores[key],
            span=span,
        )
        text = " ".join(utterance.transcript or ())
        size = (10, 3.2 if utterance.audio else 1.4)
        return Section(
            title, text * (len(text) < 300), plot=plot, size=size, audio=utterance.audio, span=span
        )


def _doubtful_phones(analysis: "Analysis", tokens: list[_Token], pictures: _Pictures) -> Section:
    listed = nsmallest(_LISTED_PHONES, tokens)
    doubtful = sum(token.posterior < DOUBTFUL for token in tokens)
    listed = listed[: max(doubtful, 5)]
    rows, parts = [], []
    for token in listed:
        word, (label, start, _) = _word(analysis, token), token.phone
        rows.append((token.utterance, f"{start:.2f}", word, label, token.best, f"{token.posterior:.2g}"))
        wanted = len(parts) < _DRAWN_PHONES and (token.posterior < DOUBTFUL or not parts)
        if wanted and not pictures.shows(token):
            place = f" in “{word}”" if word else ""
            verdict = "is the least certain" if token.best == label else f"sounds more like {token.best}"
            parts.append(
                pictures.around(token, _PHONE_SECONDS, f"{token.utterance}: {label}{place} {verdict}")
            )
    return Section(
        "Most doubtful phones",
        "Each written phone was swapped for every other. The best is the one that the audio prefers, and the "
        f"posterior is the written phone's. It is under {DOUBTFUL} for {doubtful:,} of {len(tokens):,} phones. "
        + _LEGEND,
        columns=("utterance", "start (s)", "word", "written", "best", "posterior"),
        rows=rows,
        parts=parts,
    )


def _word(analysis: "Analysis", token: _Token) -> str:
    middle = (token.phone.start + token.phone.end) / 2
    words = analysis.alignments[token.utterance].words
    return next((word.label for word in words if word.start <= middle < word.end), "")


def _doubtful_utterances(
    analysis: "Analysis", corpus: Corpus, tokens: list[_Token], pictures: _Pictures
) -> Section:
    groups = _grouped(tokens, lambda token: token.utterance)
    means = {key: fmean(token.posterior for token in group) for key, group in groups.items()}
    listed = nsmallest(_LISTED_UTTERANCES, groups, key=means.__getitem__)
    worst = [min(groups[key]) for key in listed]
    drawn = [token for token in worst if token.posterior < DOUBTFUL and not pictures.shows(token)]
    return Section(
        "Most doubtful utterances",
        "Many doubtful phones in one utterance point to a wrong transcript or a poor recording.",
        columns=("utterance", "mean posterior", "phones", "recognition rate", "transcript"),
        rows=[
            (key, means[key], *_recognised(groups[key]), " ".join(corpus[key].transcript or ()))
            for key in listed
        ],
        parts=[
            pictures.around(token, _UTTERANCE_SECONDS, token.utterance) for token in drawn[:_DRAWN_UTTERANCES]
        ],
    )


def _by_phone(tokens: list[_Token]) -> Section:
    rows = []
    for label, group in sorted(_grouped(tokens, lambda token: token.phone.label).items()):
        places = [
            (t.point - t.phone.start) / _seconds(t) for t in group if t.point is not None and _seconds(t)
        ]
        duration = round(1000 * median(map(_seconds, group)))
        rows.append((label, *_recognised(group), duration, f"{median(places):.2f}" if places else None))
    return Section(
        "Phones",
        "Durations and places are medians. A stable point's place runs from 0 at the phone's start to 1 at its end.",
        columns=("phone", "count", "recognition rate", "duration (ms)", "place of stable point"),
        rows=rows,
    )


def _by_speaker(corpus: Corpus, tokens: list[_Token]) -> Section:
    rows = [
        (
            name,
            len({t.utterance for t in group}),
            *_recognised(group),
            f"{len(group) / sum(map(_seconds, group)):.1f}",
        )
        for name, group in _grouped(tokens, lambda token: corpus[token.utterance].speaker).items()
    ]
    return Section(
        "Speakers",
        "The lowest recognition rate comes first. Phones per second leaves out the pauses.",
        columns=("speaker", "utterances", "phones", "recognition rate", "phones per second"),
        rows=sorted(rows, key=lambda row: row[3]),
    )


def _grouped(tokens: list[_Token], key: Callable[[_Token], str]) -> dict[str, list[_Token]]:
    groups = defaultdict(list)
    for token in tokens:
        groups[key(token)].append(token)
    return groups


def _recognised(group: list[_Token]) -> tuple[int, float]:
    return len(group), fmean(token.best == token.phone.label for token in group)


def _seconds(token: _Token) -> float:
    return token.phone.end - token.phone.start
