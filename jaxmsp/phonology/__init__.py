"""Phone sets, the lexicon type, and tables of features and elements."""

from jaxmsp.phonology._lexicon import CATCH_ALL, SILENCE, Lexicon

__all__ = ["CATCH_ALL", "SILENCE", "Lexicon"]
