"""Phone HMMs: training, alignment, label-free evaluation and recognition."""

from jaxmsp.hmm._adapt import adapt
from jaxmsp.hmm._align import align
from jaxmsp.hmm._evaluate import Evaluation, PhoneScores, evaluate
from jaxmsp.hmm._model import HMM
from jaxmsp.hmm._recognize import classify, recognize
from jaxmsp.hmm._statistics import PhoneStatistics
from jaxmsp.hmm._train import PAPER, train
from jaxmsp.hmm._transcripts import graph

__all__ = [
    "HMM",
    "PAPER",
    "Evaluation",
    "PhoneScores",
    "PhoneStatistics",
    "adapt",
    "align",
    "classify",
    "evaluate",
    "graph",
    "recognize",
    "train",
]
