"""The arguments and phone times that the MSP examples start from."""

from argparse import ArgumentParser
from pathlib import Path

from _common import Setup, setup

import jaxmsp
from jaxmsp import hmm, msp, phonology

JAPANESE = {"okawa": phonology.OKAWA_JAPANESE, "minami": phonology.MINAMI_JAPANESE}


def start(made: ArgumentParser) -> tuple[Setup, dict[str, jaxmsp.Alignment]]:
    """The corpora, and the alignments of both. `--quick` saves time with equal intervals."""
    made.add_argument("--model", type=Path, metavar="FILE", help="align with this HMM; default: train one")
    made.add_argument("--paper", action="store_true", help="use the paper's settings")
    made.add_argument("--sizes", type=int, nargs="+", metavar="N", help="codebook or triphone model sizes")
    made.add_argument(
        "--japanese", choices=JAPANESE, help="rewrite Open JTalk or Julius --phones as a paper's"
    )
    run = setup(made)
    if constraints := JAPANESE.get(run.arguments.japanese):
        (train, words), (test, more) = (msp.constrain(part, constraints) for part in (run.train, run.test))
        run = run._replace(train=train, test=test, lexicon=jaxmsp.Lexicon({**words, **more}))
    both = jaxmsp.Corpus([*run.train, *run.test])
    if run.quick:
        return run, dict(msp.equal_intervals(both, run.lexicon))
    path = run.arguments.model
    aligner = jaxmsp.load_model(path).hmm if path else hmm.train(run.train, run.lexicon, progress=True)[0]
    if aligner is None:
        made.error(f"{path} holds no HMM")
    alignments = hmm.align(aligner, both)
    for entry in alignments.skipped:
        print(f"left out {entry.utterance}: {entry.reason}")
    return run, dict(alignments)
