import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmsp import InputError, Lexicon, io, rules
from jaxmsp.rules import Rule


def variants(word, found, **options):
    ways = rules.dictionary(Lexicon({"word": [word.split()]}), found, **options)["word"]
    assert ways[0] == tuple(word.split())
    return [" ".join(way) for way in ways[1:]]


def test_the_papers_example():
    found = [Rule("k", (), ("w",), "a", gain=9.0), Rule("i", ("g",), ("ky",), "a", gain=5.0)]
    assert variants("s e k a i g a", found, changes=1) == ["s e k w a i g a", "s e k a i ky a"]
    assert variants("s e k a i g a", found)[0] == "s e k w a i ky a"


@pytest.mark.parametrize(
    ("rule", "kind", "text", "word", "expected"),
    [
        (Rule("S", ("T",), (), "#"), "deletion", "S T # → S #", "S T EY S T", ["S T EY S"]),
        (Rule(None, ("Z",), ("S",), None), "substitution", "Z → S", "Z UW", ["S UW"]),
        (Rule(None, ("T", "R"), ("CH",), "IY"), "two-for-one", "T R IY → CH IY", "T R IY", ["CH IY"]),
        (Rule("#", (), ("EH",), "S"), "insertion", "# S → # EH S", "S IH S", ["EH S IH S"]),
        (Rule(None, ("AH",), (), None), "deletion", "AH → ∅", "AH", []),
        (Rule(None, (), ("AH",), "#"), "insertion", "# → AH #", "sil", []),
    ],
)
def test_each_kind(rule, kind, text, word, expected):
    assert (rule.kind, str(rule), variants(word, [rule])) == (kind, text, expected)


def test_a_rule_that_fits_twice_applies_to_each_place_and_to_both():
    assert variants("Z UW Z", [Rule(None, ("Z",), ("S",), None, gain=1.0)]) == ["S UW S", "S UW Z", "Z UW S"]


def test_a_word_of_n_phones_keeps_its_n_best_variants():
    found = [Rule("#", ("a",), (new,), "b", gain=float(gain)) for gain, new in enumerate("vwxyz")]
    assert variants("a b", found) == ["z b", "y b"]


PHONE = st.sampled_from("abc")
CONTEXT = st.sampled_from([None, "#", *"abc"])
SIDES = st.sampled_from([(1, 0), (1, 1), (2, 1), (0, 1)]).flatmap(
    lambda sizes: st.tuples(*(st.tuples(*[PHONE] * size) for size in sizes))
)
RULE = st.builds(lambda a, s, b, gain: Rule(a, *s, b, gain=gain), CONTEXT, SIDES, CONTEXT, st.floats(0, 9))


@given(st.lists(st.lists(PHONE, min_size=1, max_size=5), min_size=1, max_size=2), st.lists(RULE, max_size=12))
def test_any_dictionary_keeps_the_standard_and_reads_back(tmp_path_factory, ways, found):
    lexicon, path = Lexicon({"word": ways}), tmp_path_factory.mktemp("dictionary") / "lexicon.dict"
    multiple = rules.dictionary(lexicon, found, changes=3)
    assert multiple["word"][: len(lexicon["word"])] == lexicon["word"]
    assert len(multiple["word"]) <= len(lexicon["word"]) + len(ways[0])
    io.write_lexicon(path, multiple)
    assert io.read_lexicon(path) == multiple


def test_mistakes():
    with pytest.raises(InputError, match="a rule turns"):
        Rule(None, ("a", "b"), (), None)
    with pytest.raises(InputError, match="changes"):
        rules.dictionary(Lexicon({}), [], changes=0)
