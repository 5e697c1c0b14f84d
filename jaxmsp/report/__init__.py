"""Plots that take a matplotlib axis, and the one-file HTML report. Importing this loads no matplotlib."""

from jaxmsp.report._analysis import analysis_sections
from jaxmsp.report._page import Section, write_report
from jaxmsp.report._plots import plot_confusions, plot_training
from jaxmsp.report._sections import recognition_sections, training_sections
from jaxmsp.report._spectrogram import plot_spectrogram

__all__ = [
    "Section",
    "analysis_sections",
    "plot_confusions",
    "plot_spectrogram",
    "plot_training",
    "recognition_sections",
    "training_sections",
    "write_report",
]
