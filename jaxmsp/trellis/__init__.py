"""HMM trellis kernels over sparse graphs. They see only a `[frames, emissions]` table of log scores."""

from jaxmsp.trellis._ctc import ctc_graph, ctc_swap_scores
from jaxmsp.trellis._edits import Edits, Sentence, edit_scores, swap_scores
from jaxmsp.trellis._graph import Graph
from jaxmsp.trellis._sweep import Posteriors, Trellis, backward, forward, log_likelihood, posteriors
from jaxmsp.trellis._topology import Network, Units, sentence_graph
from jaxmsp.trellis._viterbi import BestPath, viterbi

__all__ = [
    "BestPath",
    "Edits",
    "Graph",
    "Network",
    "Posteriors",
    "Sentence",
    "Trellis",
    "Units",
    "backward",
    "ctc_graph",
    "ctc_swap_scores",
    "edit_scores",
    "forward",
    "log_likelihood",
    "posteriors",
    "sentence_graph",
    "swap_scores",
    "viterbi",
]
