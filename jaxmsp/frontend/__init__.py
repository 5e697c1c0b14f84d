"""From samples to features, as pure functions."""

from jaxmsp.frontend._dynamics import deltas, normalize
from jaxmsp.frontend._framing import frame, frame_count, taper
from jaxmsp.frontend._lpc import lpc, lpc_cepstrum
from jaxmsp.frontend._settings import FrontEnd
from jaxmsp.frontend._spectral import log_mel, mfcc, power_spectrum

__all__ = [
    "FrontEnd",
    "deltas",
    "frame",
    "frame_count",
    "log_mel",
    "lpc",
    "lpc_cepstrum",
    "mfcc",
    "normalize",
    "power_spectrum",
    "taper",
]
