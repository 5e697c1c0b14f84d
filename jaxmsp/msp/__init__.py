"""Most stable points of phones, after Okawa and Shirai: estimation, triphone merging and recognition."""

from jaxmsp.msp._connectivity import Connectivity
from jaxmsp.msp._constrain import constrain
from jaxmsp.msp._layout import Search
from jaxmsp.msp._likelihood import window_likelihood
from jaxmsp.msp._locate import Points, locate
from jaxmsp.msp._model import MSP, Recognizer
from jaxmsp.msp._one_pass import Decoded, one_pass_dp, one_pass_dp_batch
from jaxmsp.msp._recognize import recognize
from jaxmsp.msp._search import Moved, move_points, search_step
from jaxmsp.msp._starts import equal_intervals
from jaxmsp.msp._train import PAPER, train
from jaxmsp.msp._triphones import Merge, Triphones
from jaxmsp.msp._windows import DiscreteWindows, GaussianWindows

__all__ = [
    "MSP",
    "PAPER",
    "Connectivity",
    "Decoded",
    "DiscreteWindows",
    "GaussianWindows",
    "Merge",
    "Moved",
    "Points",
    "Recognizer",
    "Search",
    "Triphones",
    "constrain",
    "equal_intervals",
    "locate",
    "move_points",
    "one_pass_dp",
    "one_pass_dp_batch",
    "recognize",
    "search_step",
    "train",
    "window_likelihood",
]
