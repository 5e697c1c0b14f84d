"""Both engines against enumeration of every way to divide the frames among the phones."""

from functools import cache
from itertools import product
from types import SimpleNamespace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmsp.rules._candidates import Job, span_gains
from jaxmsp.rules._engines import ChainEngine, SegmentEngine
from jaxmsp.rules._phrases import Strings, combined
from jaxmsp.rules._rule import places
from jaxmsp.rules._segments import best_edges
from jaxmsp.trellis import Sentence, Units

FRAMES, LONGEST, STATES = 11, 4, (1, 2, 1, 2, 1)
TABLE = np.random.default_rng(0).normal(-3, 2, (FRAMES, sum(STATES))).astype(np.float32)
SLOTS = np.array([0, 1, 2, 0, 3, 1, 0], np.int32)
SENTENCE = Sentence(SLOTS, np.float32(0.5) * (SLOTS == 0), len(SLOTS))


class Peaks(eqx.Module):
    """A score that no HMM can give: a segment's frames times its best frame."""

    longest: int = eqx.field(default=LONGEST, static=True)

    def segment(self, rows, frames):
        return frames * jnp.where(jnp.arange(LONGEST)[:, None] < frames, rows[:, :4], -jnp.inf).max(axis=0)


def peak_ways(unit, rows):
    if not unit:
        return [rows[:, 0].sum()]
    return [len(rows) * rows[:, unit].max()] if len(rows) <= LONGEST else []


def chain_ways(unit, rows):
    column = sum(STATES[:unit])
    if STATES[unit] == 1:
        return [rows[:, column].sum()]
    return [rows[:k, column].sum() + rows[k:, column + 1].sum() for k in range(1, len(rows))]


def enumerated(ways, add, slots, pause=0.5):
    @cache
    def rest(slot, start):
        if slot == len(slots):
            return 0.0 if start == FRAMES else -np.inf
        terms = [
            score + rest(slot + 1, stop)
            for stop in range(start + 1, FRAMES + 1)
            for score in ways(slots[slot], TABLE[start:stop].astype(float))
        ]
        if not slots[slot]:
            terms = [term + np.log(pause) for term in (*terms, rest(slot + 1, start))]
        return add.reduce([-np.inf, *terms])

    return rest(0, 0)


@pytest.mark.parametrize(
    ("engine", "ways", "add"),
    [
        (ChainEngine(Units.left_to_right(STATES), "max"), chain_ways, np.maximum),
        (SegmentEngine(Peaks(), "sum"), peak_ways, np.logaddexp),
    ],
)
def test_scores_equal_rescoring(engine, ways, add):
    spans = np.array(
        [(first + at.start, first + at.stop) for first in (1, 4) for at in places("ab")], np.int32
    )
    (gains,) = span_gains(engine, [Job(FRAMES, SENTENCE, spans)], lambda _: [TABLE])
    written = enumerated(ways, add, SLOTS.tolist())
    for (row, (start, stop)), new in product(enumerate(spans), range(4)):
        changed = [*SLOTS[:start], *[new][: new > 0], *SLOTS[stop:]]
        assert gains[row, new] == pytest.approx(enumerated(ways, add, changed) - written, abs=1e-3)

    # Enough strings to fill several rows, the last of them too long to fit.
    strings = [*product("123", repeat=4), ("2",), ("1", "#", "3"), ("1",) * 12]
    found = Strings(SimpleNamespace(phones="0123"), strings * 2).likelihoods(engine, TABLE)
    expected = [enumerated(ways, add, [0, *(int(p) for p in s if p != "#"), 0], 1.0) for s in strings]
    np.testing.assert_allclose(found, expected * 2, atol=1e-3)


def test_the_best_segmentation_has_the_best_score():
    search = eqx.filter_jit(
        lambda: best_edges(SegmentEngine(Peaks(), "max").segments(jnp.asarray(TABLE)), FRAMES, SENTENCE)
    )
    edges, _, total = map(np.asarray, search())
    parts = [peak_ways(unit, TABLE[a:b])[0] for unit, a, b in zip(SLOTS, edges, edges[1:], strict=False)]
    assert (edges[0], edges[-1]) == (0, FRAMES)
    assert total == pytest.approx(enumerated(peak_ways, np.maximum, SLOTS.tolist()), abs=1e-3)
    assert sum(parts) + 3 * np.log(0.5) == pytest.approx(total, abs=1e-3)


def test_a_mean_leaves_out_what_does_not_fit():
    scores = np.array([-1, -3, -np.inf, -np.inf, -4.0])
    assert combined(scores, [3, 1, 1], "mean").tolist() == [-2, -np.inf, -4]
    assert combined(scores, [3, 1, 1], "best").tolist() == [-1, -np.inf, -4]
