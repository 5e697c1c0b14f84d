"""TIMIT's `.phn`, `.wrd` and `.txt` files."""

from collections.abc import Iterable
from pathlib import Path

from jaxmsp._results import Segment
from jaxmsp.io._text import read_lines
from jaxmsp.phonology import SILENCE
from jaxmsp.phonology._timit import FOLDED, GLOTTAL_STOP


def read_timit_segments(path: Path, rate: int) -> list[Segment]:
    rows = [line.split() for _, line in read_lines(path)]
    return [Segment(label, int(start) / rate, int(end) / rate) for start, end, label in rows]


def fold(phones: Iterable[Segment]) -> tuple[Segment, ...]:
    folded: list[Segment] = []
    onset = None
    for label, start, end in phones:
        label = FOLDED.get(label, label)
        if label == GLOTTAL_STOP:
            onset = start
            continue
        start, onset = start if onset is None else onset, None
        if label == SILENCE and folded and folded[-1].label == SILENCE:
            start = folded.pop().start
        folded.append(Segment(label, start, end))
    return tuple(folded)
