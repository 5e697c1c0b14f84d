import pytest
import signatures


def test_every_recorded_call_still_works_and_nothing_is_exported_by_accident():
    old, new = signatures.recorded(), signatures.current()
    assert [name for name in old if name not in new or not signatures.still_works(old[name], new[name])] == []
    assert sorted(set(new) - set(old)) == [], "if these are meant to be public, run tests/signatures.py"


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("a b= * c= d=", True),
        ("a= b= e= * c=", True),
        ("a b * c=", False),
        ("b= a * c=", False),
        ("a * b= c=", False),
        ("a b=", False),
        ("a b= * c= d", False),
    ],
)
def test_what_counts_as_a_break(new, works):
    assert signatures.still_works(["a", "b=", "*", "c="], new.split()) == works


def test_every_public_function_and_class_has_a_docstring():
    exported = [
        getattr(module, name)
        for module in signatures.public_modules()
        for name in getattr(module, "__all__", ())
    ]
    assert [value for value in exported if callable(value) and not value.__doc__] == []
