import pytest

from jaxmsp import elements


@pytest.fixture(scope="session")
def voices(demo_corpus):
    """Three voices to train on, and the fourth."""
    return demo_corpus.split(0.25)


@pytest.fixture(scope="session")
def trained(once, voices, demo_lexicon):
    known = voices[0]
    return once("elements", lambda: elements.train(known, demo_lexicon, alignments=known.labels, steps=400))


@pytest.fixture(scope="session")
def model(trained):
    return trained[0]


@pytest.fixture(scope="session")
def words(voices):
    """The fourth voice's longer words."""
    cut = elements.cut_words(voices[1], voices[1].labels)
    return cut.select(lambda word: 0.25 < word.duration < 0.6)


@pytest.fixture(scope="session")
def explanations(model, words):
    return elements.explain(model, words)
