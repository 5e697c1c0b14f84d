"""Phone HMMs: training, alignment, label-free evaluation and recognition."""

from jaxmsp.hmm._align import align
from jaxmsp.hmm._evaluate import Evaluation, PhoneScores, evaluate
from jaxmsp.hmm._model import HMM
from jaxmsp.hmm._train import train
from jaxmsp.hmm._transcripts import graph

__all__ = [
    "HMM",
    "Evaluation",
    "PhoneScores",
    "align",
    "evaluate",
    "graph",
    "train",
]
