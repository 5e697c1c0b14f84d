"""Phone-level speech analysis in JAX."""

from jaxmsp._corpus import Corpus, Utterance, Waveform
from jaxmsp._errors import InputError, InputWarning
from jaxmsp._results import Alignment, Results, Segment, Skipped, Training
from jaxmsp._scoring import ErrorCounts, count_errors
from jaxmsp.phonology import Lexicon

__all__ = [
    "Alignment",
    "Corpus",
    "ErrorCounts",
    "InputError",
    "InputWarning",
    "Lexicon",
    "Results",
    "Segment",
    "Skipped",
    "Training",
    "Utterance",
    "Waveform",
    "count_errors",
]
