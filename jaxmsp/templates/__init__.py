"""Phone classification by structural templates of phonological features, after Gutkin and King."""

from jaxmsp.templates._classify import Classification, Classifier, Prediction, classify, predict
from jaxmsp.templates._clusters import Clusters, k_medians, select_templates
from jaxmsp.templates._detector import Detector, detect
from jaxmsp.templates._learning import train_detector
from jaxmsp.templates._medians import generalized_median, set_median
from jaxmsp.templates._tokens import Labelled, quantize, tokenize
from jaxmsp.templates._train import PAPER, train
from jaxmsp.templates._weights import learn_weights

__all__ = [
    "PAPER",
    "Classification",
    "Classifier",
    "Clusters",
    "Detector",
    "Labelled",
    "Prediction",
    "classify",
    "detect",
    "generalized_median",
    "k_medians",
    "learn_weights",
    "predict",
    "quantize",
    "select_templates",
    "set_median",
    "tokenize",
    "train",
    "train_detector",
]
