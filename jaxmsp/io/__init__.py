"""Reading and writing audio, corpora, lexicons, alignments, tables and models."""

from jaxmsp.io._alignments import write_ctm, write_recording_textgrids, write_textgrid
from jaxmsp.io._audio import read_audio
from jaxmsp.io._corpus import read_corpus
from jaxmsp.io._csv import write_csv
from jaxmsp.io._demo import Demo, Plant, read_demo
from jaxmsp.io._element_table import read_element_table
from jaxmsp.io._feature_table import read_feature_table
from jaxmsp.io._htk import write_htk_labels
from jaxmsp.io._lexicon import read_lexicon, write_lexicon
from jaxmsp.io._read_alignments import read_alignments
from jaxmsp.io._rules import write_rules

__all__ = [
    "Demo",
    "Plant",
    "read_alignments",
    "read_audio",
    "read_corpus",
    "read_demo",
    "read_element_table",
    "read_feature_table",
    "read_lexicon",
    "write_csv",
    "write_ctm",
    "write_htk_labels",
    "write_lexicon",
    "write_recording_textgrids",
    "write_rules",
    "write_textgrid",
]
