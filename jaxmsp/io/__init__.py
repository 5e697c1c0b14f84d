"""Reading and writing audio, corpora, lexicons, alignments, tables and models."""

from jaxmsp.io._alignments import read_alignments, write_textgrid
from jaxmsp.io._audio import read_audio
from jaxmsp.io._corpus import read_corpus
from jaxmsp.io._csv import write_csv
from jaxmsp.io._lexicon import read_lexicon, write_lexicon

__all__ = [
    "read_alignments",
    "read_audio",
    "read_corpus",
    "read_lexicon",
    "write_csv",
    "write_lexicon",
    "write_textgrid",
]
