"""Most stable points of phones, after Okawa and Shirai."""

from jaxmsp.msp._layout import Search
from jaxmsp.msp._locate import Points, locate
from jaxmsp.msp._model import MSP
from jaxmsp.msp._train import train

__all__ = ["MSP", "Points", "Search", "locate", "train"]
