"""Words and their pronunciations."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

SILENCE = "sil"
CATCH_ALL = "spn"

Pronunciation = tuple[str, ...]


class Lexicon(Mapping[str, tuple[Pronunciation, ...]]):
    """An immutable map from each word to its pronunciations, the standard one first."""

    def __init__(self, entries: Mapping[str, Iterable[Sequence[str]]]) -> None:
        self._entries = {word: tuple(dict.fromkeys(map(tuple, ways))) for word, ways in entries.items()}
        self._folded = {word.casefold(): word for word in reversed(self._entries)}

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        return self._entries[word]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return len(self._entries)

    @property
    def phones(self) -> tuple[str, ...]:
        """Every phone that some entry uses, sorted."""
        return tuple(sorted({phone for ways in self.values() for way in ways for phone in way}))

    def spell(self, transcript: Iterable[str]) -> tuple[str, ...]:
        """The transcript's words as this lexicon spells them. Unknown words come back unchanged."""
        return tuple(word if word in self else self._folded.get(word.casefold(), word) for word in transcript)
