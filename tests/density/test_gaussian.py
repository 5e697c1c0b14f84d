import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from jaxmsp.density import GaussianMixtures
from jaxmsp.reference import density as reference

scores = jax.jit(GaussianMixtures.scores)
em_step = jax.jit(lambda model, frames, occupancy: model.updated(model.statistics(frames, occupancy)))


def random_case(seed, offset=0.0):
    rng = np.random.default_rng(seed)
    parts = np.log(rng.dirichlet([5, 5], 3)), rng.normal(offset, 1, (3, 2, 4)), rng.uniform(1, 3, (3, 2, 4))
    parts = [part.astype(np.float32) for part in parts]
    frames = rng.normal(offset, 1.5, (200, 4)).astype(np.float32)
    return GaussianMixtures(*map(jnp.asarray, parts)), parts, frames, rng.dirichlet([1, 1, 1], 200)


@given(st.integers(0, 2**31), st.sampled_from([0.0, 1000.0]))
def test_scores_and_em_step_equal_the_twin_even_far_from_zero(seed, offset):
    model, parts, frames, occupancy = random_case(seed, offset)
    np.testing.assert_allclose(scores(model, frames), reference.gaussian_scores(*parts, frames), atol=1e-4)
    padded = (
        np.vstack([frames, np.full((5, 4), np.nan, np.float32)]),
        np.vstack([occupancy, np.zeros((5, 3))]),
    )
    expected = reference.gaussian_em_step(*parts, frames, occupancy)
    for found, wanted in zip(jax.tree.leaves(em_step(model, *padded)), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=5e-4)


def test_scores_equal_scipy():
    model, (log_weights, means, variances), frames, _ = random_case(0)
    densities = [multivariate_normal(means[1, k], variances[1, k]).logpdf(frames) for k in range(2)]
    expected = np.logaddexp.reduce(log_weights[1, :, None] + densities, axis=0)
    np.testing.assert_allclose(scores(model, frames)[:, 1], expected, atol=1e-4)


def test_a_starved_mixture_is_kept_and_constant_frames_meet_the_floor():
    model, _, frames, _ = random_case(1)
    occupancy = np.tile([0.0, 0.5, 0.5], (200, 1))
    new = em_step(model, np.ones_like(frames), occupancy)
    for after, before in zip(jax.tree.leaves(new), jax.tree.leaves(model), strict=True):
        np.testing.assert_array_equal(after[0], before[0])
    np.testing.assert_allclose(new.variances[1:], 0.01)
    assert np.isfinite(scores(new, frames)).all()


def test_split_reaches_each_target_and_keeps_weight_and_mean():
    model, (log_weights, means, _), _, _ = random_case(2)
    grown = jax.jit(lambda m: m.split(np.array([1, 3, 9]), components=5))(model)
    weights = np.exp(grown.log_weights)
    assert (weights > 0).sum(axis=1).tolist() == [2, 3, 5]
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-6)
    expected = np.einsum("ek,ekd->ed", np.exp(log_weights), means)
    np.testing.assert_allclose(np.einsum("ek,ekd->ed", weights, grown.means), expected, atol=1e-5)
