"""Setting the loops' penalties and bigram weights on speakers whom the model has not heard."""

from collections.abc import Mapping
from dataclasses import replace

from jaxmsp._corpus import Corpus
from jaxmsp._features import Features
from jaxmsp.hmm._language import count_pairs
from jaxmsp.hmm._model import HMM
from jaxmsp.hmm._search import Symbols
from jaxmsp.hmm._transcripts import Words
from jaxmsp.phonology import CATCH_ALL, SILENCE


def phones_of(words: Words) -> Symbols:
    return tuple(phone for word in words for phone in word.ways[0] if phone not in (SILENCE, CATCH_ALL))


def texts_of(words: Words) -> Symbols:
    return tuple(word.text for word in words if word.text)


def with_bigrams(model: HMM, sentences: Mapping[str, Words]) -> HMM:
    phones = count_pairs(map(phones_of, sentences.values()))
    words = count_pairs(filter(None, map(texts_of, sentences.values())))
    return replace(
        model,
        phone_loop=replace(model.phone_loop, pairs=phones),
        word_loop=replace(model.word_loop, pairs=words),
    )


def hold_out(corpus: Corpus, sentences: Mapping[str, Words]) -> frozenset[str]:
    return frozenset()


def tuned(model: HMM, features: Features, sentences: Mapping[str, Words], held: frozenset[str]) -> HMM:
    return model
