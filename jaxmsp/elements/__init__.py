"""Government Phonology elements, and word recognition in three stages (Ingleby and Brockhaus)."""

from jaxmsp.elements._cues import Slices, define_cue
from jaxmsp.elements._detection import Detected, detect, segment
from jaxmsp.elements._evaluate import Boundaries, Diagnostics, Evaluation, Rates, diagnose, evaluate
from jaxmsp.elements._model import PhonMaster
from jaxmsp.elements._recognize import explain, recognize
from jaxmsp.elements._search import Explanation, Repair, Stage, look_up, manner_share, settled
from jaxmsp.elements._train import CUES, PAPER, train
from jaxmsp.elements._words import cut_words

__all__ = [
    "CUES",
    "PAPER",
    "Boundaries",
    "Detected",
    "Diagnostics",
    "Evaluation",
    "Explanation",
    "PhonMaster",
    "Rates",
    "Repair",
    "Slices",
    "Stage",
    "cut_words",
    "define_cue",
    "detect",
    "diagnose",
    "evaluate",
    "explain",
    "look_up",
    "manner_share",
    "recognize",
    "segment",
    "settled",
    "train",
]
