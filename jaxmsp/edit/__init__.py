"""Edit distances and alignments, for one pair of strings or for all pairs of many."""

from jaxmsp.edit._aesa import aesa
from jaxmsp.edit._align import EditAlignment, align
from jaxmsp.edit._costs import Costs
from jaxmsp.edit._metric import Metric
from jaxmsp.edit._pair import distance, normalized_distance, soft_distance
from jaxmsp.edit._search import Neighbors, nearest, paired_distances, pairwise_distances
from jaxmsp.edit._tokens import Tokens

__all__ = [
    "Costs",
    "EditAlignment",
    "Metric",
    "Neighbors",
    "Tokens",
    "aesa",
    "align",
    "distance",
    "nearest",
    "normalized_distance",
    "paired_distances",
    "pairwise_distances",
    "soft_distance",
]
