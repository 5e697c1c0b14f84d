"""The README picture: jaxmsp demo --out DIR && python tools/make_readme_picture.py DIR/model.jaxmsp"""

import sys
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import jaxmsp
from jaxmsp import io, report

PICTURE = Path(__file__).parent.parent / "docs" / "analysis.png"
UTTERANCE = "kal16/kal16_38"


def main(model: str) -> None:
    corpus, _, plants = io.read_demo()
    utterance = corpus[UTTERANCE]
    (plant,) = (plant for plant in plants if plant.utterance == UTTERANCE)
    # Features are normalised over all of a speaker's utterances.
    voice = corpus.select(lambda other: other.speaker == utterance.speaker)
    analysis = jaxmsp.analyze(voice, model=jaxmsp.load_model(model))

    figure = Figure((9, 3.3), dpi=130, layout="constrained")
    axis = figure.add_subplot()
    spoken = analysis.alignments[UTTERANCE].spoken
    report.plot_spectrogram(
        axis,
        utterance.audio,
        analysis.alignments[UTTERANCE],
        points=analysis.points[UTTERANCE],
        scores=analysis.scores[UTTERANCE],
        span=(max(0, spoken[0].start - 0.05), spoken[-1].end + 0.05),
    )
    figure.suptitle(
        f"A synthetic voice says {plant.said} for the {plant.written} of “{plant.word}”. "
        "Lines are boundaries, dots are most stable points, red phones are doubtful.",
        size=9,
    )
    drawn = BytesIO()
    figure.savefig(drawn)
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
