"""The `jaxmsp` command."""

from jaxmsp.cli._main import main

__all__ = ["main"]
