from dataclasses import replace

import numpy as np
import pytest

import jaxmsp
from jaxmsp import Corpus, Lexicon, hmm, trellis


def test_gains_equal_rescoring_the_changed_transcript(demo_hmm, demo_corpus, demo_lexicon, demo_analysis):
    utterance = min(demo_corpus, key=lambda u: u.duration)
    ways = [demo_lexicon[word][0] for word in demo_lexicon.spell(utterance.transcript)]
    table = demo_hmm.scores(jaxmsp.extract_features(demo_corpus, demo_hmm.frontend)[utterance.id])

    def rescore(first_phone):
        words = {f"w{k}": [(first_phone, *way[1:]) if k == 0 else way] for k, way in enumerate(ways)}
        graph = hmm.graph(replace(demo_hmm, lexicon=Lexicon(words)), list(words)).graph
        return float(trellis.log_likelihood(table, len(table), graph))

    expected = [rescore(phone) - rescore(ways[0][0]) for phone in demo_analysis.scores.candidates]
    np.testing.assert_allclose(demo_analysis.scores[utterance.id].gains[0], expected, atol=0.02)


def test_planted_mispronunciations_are_doubted(demo_analysis):
    plants = jaxmsp.io.read_demo().plants
    posteriors = [demo_analysis.scores[plant.utterance].posteriors[plant.position] for plant in plants]
    assert np.mean(np.less(posteriors, 0.5)) >= 0.8
    assert demo_analysis.scores.recognition_rate > 0.9
    assert not demo_analysis.flagged


def test_swap_rate_on_unseen_speakers(an4_hmm, an4_test, an4_test_alignments):
    evaluation = hmm.evaluate(an4_hmm, an4_test, an4_test_alignments)
    assert len(evaluation) == len(an4_test)
    assert evaluation.recognition_rate >= 0.9


def test_the_lowest_posterior_falls_in_a_wrong_word(an4_hmm, an4_test, an4_lexicon):
    rng = np.random.default_rng(0)
    vocabulary = sorted({word for u in an4_test for word in an4_lexicon.spell(u.transcript)})
    places, utterances = {}, []
    for utterance in an4_test:
        words = list(an4_lexicon.spell(utterance.transcript))
        place = places[utterance.id] = rng.integers(len(words))
        words[place] = rng.choice(
            [w for w in vocabulary if not set(an4_lexicon[w]) & set(an4_lexicon[words[place]])]
        )
        utterances.append(replace(utterance, transcript=tuple(map(str, words))))
    corpus = Corpus(utterances)
    alignments = hmm.align(an4_hmm, corpus)
    hits = 0
    for key, scores in hmm.evaluate(an4_hmm, corpus, alignments).items():
        word = alignments[key].words[places[key]]
        hits += word.start <= alignments[key].spoken[scores.posteriors.argmin()].start < word.end
    assert hits / len(corpus) >= 0.85


def test_the_transcript_of_another_recording_is_flagged(demo_analysis, demo_corpus):
    own = [u for u in demo_corpus if u.speaker == demo_corpus.speakers[0]]
    first, second, *rest = sorted(own, key=lambda u: -u.duration)
    swapped = Corpus([replace(first, transcript=second.transcript), second, *rest])
    assert list(jaxmsp.analyze(swapped, model=demo_analysis.model).flagged) == [first.id]


@pytest.mark.parametrize("options", [{"reduce": "mean"}, {"scale": 0}])
def test_bad_options_are_named(demo_hmm, demo_corpus, options):
    with pytest.raises(jaxmsp.InputError, match=next(iter(options))):
        hmm.evaluate(demo_hmm, demo_corpus, **options)
