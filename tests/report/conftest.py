from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest

from jaxmsp import Alignment, Analysis, Corpus, Lexicon, Results, Segment, Training, Utterance, Waveform
from jaxmsp.hmm import Evaluation, PhoneScores
from jaxmsp.report import write_report


class Page(HTMLParser):
    """A written report: its tags, the text inside each kind of tag, and its addresses."""

    def __init__(self, path):
        super().__init__()
        self.path, self.tags, self.texts, self.attributes = path, [], {}, []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        if self.tags and data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)

    def values(self, *names):
        return [value for name, value in self.attributes if name in names]


@pytest.fixture
def page(tmp_path):
    def write(sections=(), title="Report", **options):
        write_report(tmp_path / "report.html", title, sections=sections, **options)
        return Page(tmp_path / "report.html")

    return write


@pytest.fixture
def awkward():
    return ["<b>", '"', "$x_$", "$x_", "=1+1", "</svg>", "{{7*7}}", "&amp;", "ʃɑ̃ː", "電球"]


@pytest.fixture
def analysed():
    """Makes (analysis, corpus) for `count` utterances of noise, with a phone and word per symbol.

    The second phone of each utterance is doubtful, the more so the earlier the utterance. Those
    whose number is in `wrong` are flagged.
    """

    def make(symbols, count=1, speakers=1, wrong=()):
        edges = (0.2 + 0.15 * np.arange(len(symbols) + 1)).tolist()
        phones = tuple(map(Segment, symbols, edges, edges[1:]))
        noise = np.random.default_rng(0).normal(0, 0.1, round(16000 * (edges[-1] + 0.2)))
        audio = Waveform(noise, 16000)
        corpus = Corpus(Utterance(f"s{n % speakers}", f"u{n}", tuple(symbols), audio) for n in range(count))
        scores = {}
        for number, utterance in enumerate(corpus):
            posteriors = np.where(np.arange(len(symbols)) == 1, 0.4 * (number + 1) / count, 0.99)
            best = (symbols[0], symbols[2], *symbols[2:])
            misfit = 0.9 if number in wrong else 0.1
            scores[utterance.id] = PhoneScores(tuple(symbols), best, posteriors, posteriors[:, None], misfit)
        analysis = Analysis(
            SimpleNamespace(lexicon=Lexicon({word: [[word]] for word in symbols if word != "unknown"})),
            Results(dict.fromkeys(scores, Alignment(phones, phones))),
            Results(dict.fromkeys(scores, np.array(edges[:-1]) + 0.06)),
            Evaluation(scores, [], tuple(symbols)),
            Training({"log_likelihood": (-50.0, -45.0, -44.0), "gaussians": (3, 3, 6)}),
        )
        return analysis, corpus

    return make
