"""Densities that turn feature frames into a score table, and their EM steps."""

from jaxmsp.density._gaussian import GaussianMixtures, GaussianStatistics
from jaxmsp.density._interface import Emissions

__all__ = [
    "Emissions",
    "GaussianMixtures",
    "GaussianStatistics",
]
