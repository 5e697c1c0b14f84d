"""From words as people type them to the forms that a lexicon may list."""

import re
import unicodedata
from collections.abc import Iterator

_INVISIBLE = dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff")
_TYPOGRAPHY = str.maketrans({**dict.fromkeys("’‘‛′´", "'"), **dict.fromkeys("‐‑", "-"), **_INVISIBLE})
# Unicode calls these punctuation, but they are read aloud.
_SPOKEN = "#%&@"
# A tag such as [noise] names an event, not the word inside it.
TAG = re.compile(r"<[^<>]+>|\[[^\[\]]+\]|\{[^{}]+\}")
# Marks that separate words even when typed without a space; not those inside 1,000 or 10:30.
BREAK = re.compile(r"--+|\.\.+|[–—―…，。、；：！？]|(?<=[^\W\d])[,;/!?](?=[^\W\d])")


def tidy(word: str) -> str:
    """Composed accents, plain apostrophes and hyphens, and no invisible characters."""
    return unicodedata.normalize("NFC", word.translate(_TYPOGRAPHY))


def fold(word: str) -> str:
    """A key that is the same for every way of typing the word."""
    if not word.isascii():
        word = unicodedata.normalize("NFKC", tidy(word)).replace("ʼ", "'").replace("İ", "i")
    return word.casefold().replace("`", "'")


def without_accents(word: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c))


def trimmings(word: str) -> Iterator[str]:
    """The word with more and more of its outer punctuation removed. The last is bare, and may be empty."""
    start, end = 0, len(word)
    while start < end and _is_punctuation(word[start]) and not re.match(r"[-.]\d", word[start : start + 2]):
        start += 1
    while start < end and _is_punctuation(word[end - 1]):
        end -= 1
    if start < end:
        # One mark on either side may belong to the word: 'em, dogs', Mr., [noise].
        for left, right in ((1, 1), (1, 0), (0, 1)):
            if start >= left and end + right <= len(word):
                yield word[start - left : end + right]
    yield word[start:end]


def _is_punctuation(character: str) -> bool:
    return character == "`" or (unicodedata.category(character)[0] == "P" and character not in _SPOKEN)
