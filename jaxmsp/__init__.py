"""Phone-level speech analysis in JAX."""

from jaxmsp._corpus import Corpus, Utterance, Waveform
from jaxmsp._errors import InputError, InputWarning
from jaxmsp._results import Alignment, Results, Segment, Skipped, Training
from jaxmsp.phonology import Lexicon

__all__ = [
    "Alignment",
    "Corpus",
    "InputError",
    "InputWarning",
    "Lexicon",
    "Results",
    "Segment",
    "Skipped",
    "Training",
    "Utterance",
    "Waveform",
]
