"""Plots that take a matplotlib axis, and the one-file HTML report. Importing this loads no matplotlib."""

from jaxmsp.report._page import Section, write_report

__all__ = [
    "Section",
    "write_report",
]
