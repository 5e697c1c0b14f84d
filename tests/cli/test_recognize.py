import json
import shutil

import pytest

from jaxmsp.cli import main
from jaxmsp.io._demo import DEMO_CORPUS


@pytest.fixture
def recognize(tmp_path, demo_model_file, demo_corpus):
    """Runs the command on the utterances of one length bucket, and gives its status, figures and lines."""
    for utterance in demo_corpus.select(lambda utterance: 1.3 < utterance.duration < 2.5):
        (tmp_path / "corpus" / utterance.speaker).mkdir(parents=True, exist_ok=True)
        for file in (DEMO_CORPUS / utterance.speaker).glob(f"{utterance.name}.*"):
            shutil.copy(file, tmp_path / "corpus" / utterance.speaker)

    def run(*options):
        out = tmp_path / "out"
        status = main(
            list(
                map(
                    str,
                    [
                        "recognize",
                        tmp_path / "corpus",
                        "--model",
                        demo_model_file,
                        "--out",
                        out,
                        "-q",
                        *options,
                    ],
                )
            )
        )
        if not out.exists():
            return status, None, None
        lines = [line.split() for line in (out / "hypotheses.txt").read_text(encoding="utf-8").splitlines()]
        return status, json.loads((out / "summary.json").read_text(encoding="utf-8"))["figures"], lines

    return run


def test_phones_are_scored_against_the_transcripts(recognize):
    status, figures, lines = recognize("--unit", "phones")
    assert (status, figures["scored_utterances"], len({line[0] for line in lines})) == (
        0,
        len(lines),
        len(lines),
    )
    assert figures["correct"] + figures["substituted"] + figures["inserted"] == sum(
        len(line) - 1 for line in lines
    )
    assert figures["error_rate"] < 0.2


def test_audio_needs_no_transcripts_and_a_broken_file_is_named(recognize, tmp_path, demo_lexicon):
    for file in list((tmp_path / "corpus").rglob("*.*")):
        if file.suffix in (".lab", ".txt", ".TextGrid", ".phn", ".wrd"):
            file.unlink()
    (next((tmp_path / "corpus").iterdir()) / "broken.wav").write_bytes(b"not audio")
    status, figures, lines = recognize()
    assert (status, figures) == (1, {"utterances": len(lines), "scored_utterances": 0})
    assert all(line[1:] and set(line[1:]) <= set(demo_lexicon) for line in lines)


def test_phrases_come_from_a_file(recognize, tmp_path, demo_corpus):
    said = [" ".join(u.transcript) for u in demo_corpus if 1.3 < u.duration < 2.5]
    (tmp_path / "phrases").write_text("\r\n".join(["", *said, ""]), encoding="utf-16")
    assert recognize("--phrases", tmp_path / "phrases", "--adaptation", 0)[1]["error_rate"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--min-duration-ms", "20"], "--min-duration-ms does not apply"),
        (["--text", "absent.txt"], "absent.txt does not exist"),
        (["--phones", "--unit", "words"], "needs a lexicon"),
    ],
)
def test_a_mistake_writes_nothing(recognize, capsys, options, message):
    assert recognize(*options) == (2, None, None)
    assert message in capsys.readouterr().err
