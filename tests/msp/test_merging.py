from itertools import combinations

import numpy as np
import pytest
from scipy.stats import norm

from jaxmsp import InputError, msp
from jaxmsp.msp._merging import closest_merges


def moments_of(sets):
    return np.array([[np.full(x.shape[1], len(x)), x.sum(axis=0), (x**2).sum(axis=0)] for x in sets])


def test_each_merge_loses_the_least_likelihood_of_any_pair_of_one_phone():
    rng = np.random.default_rng(0)
    centres = np.array([0, 1, 1, 1, 1, 2, 2, 2])
    sets = {k: rng.normal(rng.normal(size=6), 1, (rng.integers(1, 40), 6)) for k in range(8)}
    least = 0.01 * np.concatenate(list(sets.values())).var(axis=0)
    wholes = {c: np.concatenate([sets[k] for k in sets if centres[k] == c]) for c in range(3)}

    def likelihood(points, whole):
        # Eight imagined points of the whole phone join the set's own. The six terms are two offsets.
        mean = (points.sum(axis=0) + 8 * whole.mean(axis=0)) / (len(points) + 8)
        scatter = ((points - mean) ** 2).sum(axis=0) + 8 * (((whole - mean) ** 2).mean(axis=0) + least)
        densities = norm.logpdf(points, mean, np.sqrt(scatter / (len(points) + 8))).sum() / 2
        return densities + len(points) * np.log(len(points))

    def loss(a, b):
        parts = [likelihood(x, wholes[centres[a]]) for x in (sets[a], sets[b], np.vstack([sets[a], sets[b]]))]
        return parts[0] + parts[1] - parts[2]

    for pair, lost in zip(*closest_merges(moments_of(sets.values()), centres, 5, 2), strict=True):
        a, b = min(
            (p for p in combinations(sets, 2) if centres[p[0]] == centres[p[1]]), key=lambda p: loss(*p)
        )
        assert (tuple(pair), lost) == ((a, b), pytest.approx(loss(a, b)))
        sets[a] = np.vstack([sets[a], sets.pop(b)])
    assert list(sets) == [0, 1, 5]


def test_a_rare_set_merges_before_two_frequent_ones_that_are_nearer():
    rng = np.random.default_rng(0)
    sets = [rng.normal(mean, 1, (count, 20)) for mean, count in ((0, 300), (1, 300), (3, 1))]
    assert closest_merges(moments_of(sets), np.ones(3, int), 1, 1)[0].tolist() == [[1, 2]]


@pytest.fixture
def triphones():
    seen = np.array([[0, 0, 0], [0, 1, 2], [0, 1, 3], [1, 2, 0], [1, 3, 0], [2, 1, 0], [3, 1, 0]])
    pairs, losses = np.array([[5, 6], [1, 2]]), np.array([0.5, 2.0])
    return msp.Triphones(("sil", "a", "m", "k"), seen, np.array([9, 5, 5, 5, 5, 5, 5]), pairs, losses)


def test_the_history_gives_the_sets_at_every_size(triphones):
    opening, closing = (("sil", "a", "m"), ("sil", "a", "k")), (("m", "a", "sil"), ("k", "a", "sil"))
    assert triphones.history("a") == (
        msp.Merge(closing[:1], closing[1:], 0.5, 6),
        msp.Merge(opening[:1], opening[1:], 2.0, 5),
    )
    assert triphones.sets("a") == (opening, closing)
    assert triphones.sets("a", 6) == (opening[:1], opening[1:], closing)
    assert len(triphones.sets("a", 7)) == 4 and triphones.history("m") == ()
    with pytest.raises(InputError, match="no phone 'z'"):
        triphones.history("z")


def test_an_unseen_context_backs_off_to_a_set_of_its_own_phone_that_shares_a_side(triphones):
    table = triphones.table
    assert (triphones.centres[table] == np.arange(4)[:, None]).all()
    assert table[0, 1, 1] == table[1, 1, 2] == table[0, 1, 3]
    assert table[2, 1, 1] == table[1, 1, 0] == table[3, 1, 0] != table[0, 1, 3]
