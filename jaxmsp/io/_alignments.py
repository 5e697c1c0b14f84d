"""Alignments as TextGrids."""

from collections.abc import Sequence
from pathlib import Path

from jaxmsp._corpus import Corpus
from jaxmsp._results import Alignment, Results, Segment, Skipped
from jaxmsp.io._text import PathLike
from jaxmsp.phonology import SILENCE


def write_textgrid(path: PathLike, alignment: Alignment, *, points: Sequence[float] | None = None) -> None:
    from praatio import textgrid

    grid, end = textgrid.Textgrid(), alignment.phones[-1].end
    for name, tier in (("words", alignment.words), ("phones", alignment.phones)):
        grid.addTier(textgrid.IntervalTier(name, [(s.start, s.end, s.label) for s in tier], 0, end))
    if points is not None:
        marks = [(float(time), phone.label) for time, phone in zip(points, alignment.spoken, strict=True)]
        grid.addTier(textgrid.PointTier("msp", marks, 0, end))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    grid.save(str(path), "long_textgrid", True)


def read_alignments(folder: PathLike, corpus: Corpus) -> Results[Alignment]:
    from praatio import textgrid

    found, skipped = {}, list(corpus.skipped)
    for utterance in corpus:
        path = Path(folder, f"{utterance.id}.TextGrid")
        if not path.exists():
            skipped.append(Skipped(utterance.id, f"{path} does not exist"))
            continue
        grid = textgrid.openTextgrid(str(path), True)
        found[utterance.id] = Alignment(
            tuple(Segment(label or SILENCE, a, b) for a, b, label in grid.getTier("phones").entries),
            tuple(Segment(label, a, b) for a, b, label in grid.getTier("words").entries if label),
        )
    return Results(found, skipped)
