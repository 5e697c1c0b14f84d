"""Phone sets, the lexicon type, and tables of features and elements."""

from jaxmsp.phonology._constituents import Constituent, constituents
from jaxmsp.phonology._elements import ELEMENTS, MANNER_CLASSES, ElementTable, Slot, manner_classes
from jaxmsp.phonology._features import FeatureTable
from jaxmsp.phonology._lexicon import CATCH_ALL, SILENCE, Lexicon

__all__ = [
    "CATCH_ALL",
    "ELEMENTS",
    "MANNER_CLASSES",
    "SILENCE",
    "Constituent",
    "ElementTable",
    "FeatureTable",
    "Lexicon",
    "Slot",
    "constituents",
    "manner_classes",
]
