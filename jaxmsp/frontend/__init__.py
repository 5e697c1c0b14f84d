"""From samples to features, as pure functions."""

from jaxmsp.frontend._cues import (
    band_energies,
    change_cue,
    change_peaks,
    duration_cue,
    energy_cues,
    formant_cues,
    transition_cues,
)
from jaxmsp.frontend._dynamics import deltas, normalize
from jaxmsp.frontend._framing import frame, frame_count, taper
from jaxmsp.frontend._lpc import lpc, lpc_cepstrum
from jaxmsp.frontend._resonance import Formants, Pitch, formants, pitch
from jaxmsp.frontend._settings import FrontEnd
from jaxmsp.frontend._spectral import log_mel, mfcc, power_spectrum

__all__ = [
    "Formants",
    "FrontEnd",
    "Pitch",
    "band_energies",
    "change_cue",
    "change_peaks",
    "deltas",
    "duration_cue",
    "energy_cues",
    "formant_cues",
    "formants",
    "frame",
    "frame_count",
    "log_mel",
    "lpc",
    "lpc_cepstrum",
    "mfcc",
    "normalize",
    "pitch",
    "power_spectrum",
    "taper",
    "transition_cues",
]
