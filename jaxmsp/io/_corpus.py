"""Corpora, recognised by their layout."""

from collections.abc import Iterator
from pathlib import Path

from jaxmsp._corpus import Corpus, Utterance
from jaxmsp._errors import InputError
from jaxmsp._results import Alignment, Skipped
from jaxmsp.io._audio import AUDIO_SUFFIXES, open_audio
from jaxmsp.io._text import PathLike, read_lines, read_text
from jaxmsp.io._timit import fold, read_timit_segments


def read_corpus(
    path: PathLike, *, phones: bool = False, encoding: str | None = None, require_transcripts: bool = True
) -> Corpus:
    """The utterances under `path`."""
    root = Path(path)
    found = list(_kaldi(root) if (root / "wav.scp").exists() else _folders(root, phones, require_transcripts))
    if not found:
        raise InputError(f"{root} holds no audio")
    return Corpus(
        [u for u in found if isinstance(u, Utterance)], [u for u in found if isinstance(u, Skipped)]
    )


def _kaldi(root: Path) -> Iterator[Utterance | Skipped]:
    audio, text, speakers = (
        dict(line.split(maxsplit=1) for _, line in read_lines(root / name))
        for name in ("wav.scp", "text", "utt2spk")
    )
    for name, file in audio.items():
        yield Utterance(speakers[name], name, tuple(text[name].split()), open_audio(root / file))


def _folders(root: Path, phones: bool, required: bool) -> Iterator[Utterance | Skipped]:
    for file in sorted(root.rglob("*")):
        if file.suffix not in AUDIO_SUFFIXES:
            continue
        try:
            audio, labels, words = open_audio(file), None, None
            if file.with_suffix(".phn").exists():
                phn, wrd = (read_timit_segments(file.with_suffix(s), 16000) for s in (".phn", ".wrd"))
                labels = Alignment(fold(phn), tuple(wrd))
                words = tuple(s.label for s in (labels.phones if phones else labels.words))
            elif texts := [file.with_suffix(s) for s in (".lab", ".txt") if file.with_suffix(s).exists()]:
                words = tuple(read_text(texts[0]).split())
            elif required:
                raise InputError(f"{file} has no transcript")
            yield Utterance(file.parent.name, file.stem, words, audio, labels=labels)
        except InputError as error:
            yield Skipped(f"{file.parent.name}/{file.stem}", str(error))
