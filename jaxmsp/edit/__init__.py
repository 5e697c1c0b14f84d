"""Edit distances and alignments, for one pair of strings or for all pairs of many."""

from jaxmsp.edit._align import EditAlignment, align
from jaxmsp.edit._costs import Costs

__all__ = ["Costs", "EditAlignment", "align"]
