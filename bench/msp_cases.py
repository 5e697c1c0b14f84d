"""The MSP search step and One Pass DP, at the paper's sizes: 29 phones, 48 dimensions, a frame every 5 ms."""

from functools import partial
from itertools import pairwise

import jax.numpy as jnp
import numpy as np
from harness import Case, Peer

from jaxmsp import Alignment, Segment, batching, msp
from jaxmsp.density import GaussianMixtures
from jaxmsp.msp._decoding import Tables, plan_search, search_batch
from jaxmsp.msp._gaussians import GaussianEstimator
from jaxmsp.msp._iteration import step
from jaxmsp.msp._layout import Chunk, lay_out

PHONES, GAUSSIANS, DIM, RADIUS, PENALTY = 29, 4, 48, 2, 6.0
OFFSETS = tuple(range(-3, 4))
FRONTEND, SEARCH = msp.PAPER["frontend"], msp.PAPER["search"]
PEER_ROWS, PEER_BATCH = 512, 32


def _strings(rng: np.random.Generator, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Phones and their durations in frames, for utterances of 1 to 10 seconds at 12 phones a second."""
    sizes = (12 * rng.lognormal(np.log(3), 0.45, count).clip(1, 10)).astype(int)
    return [(rng.integers(1, PHONES, size), rng.integers(6, 28, size)) for size in sizes]


class NumpyStep:
    """Float32, with one matrix product for each offset, in blocks that stay in cache."""

    def __init__(self, windows: msp.GaussianWindows) -> None:
        mixtures = windows.mixtures
        means, precisions = np.asarray(mixtures.means), 1 / np.asarray(mixtures.variances)
        constants = np.asarray(mixtures.log_weights) + 0.5 * (np.log(precisions) - means**2 * precisions).sum(
            2
        )
        constants += np.tile(windows.log_priors, len(OFFSETS))[:, None]
        terms = np.concatenate([-0.5 * precisions, means * precisions, constants[..., None]], axis=2)
        self.terms = terms.reshape(len(OFFSETS), PHONES * GAUSSIANS, -1)

    def likelihoods(self, frames: np.ndarray, rows: np.ndarray, units: np.ndarray) -> np.ndarray:
        """L of `units[n]` from the frames `rows[n, offset]`."""
        expanded = np.hstack([frames**2, frames, np.ones_like(frames[:, :1])])
        total = np.zeros(len(rows), np.float32)
        for start in range(0, len(rows), PEER_ROWS):
            block = slice(start, start + PEER_ROWS)
            own = GAUSSIANS * units[block] + np.arange(GAUSSIANS)[:, None]
            for terms, row in zip(self.terms, rows[block].T, strict=True):
                scores = terms @ expanded[row].T
                total[block] += _log_sum(np.take_along_axis(scores, own, axis=0)) - _log_sum(scores)
        return total / len(OFFSETS)

    def __call__(self, features: dict[str, np.ndarray], chunks: list[Chunk]) -> list[np.ndarray]:
        """Scores only the frames that a point can reach, as jaxmsp does."""
        moved = []
        for chunk in chunks:
            frames = np.concatenate([features[key] for key in chunk.keys])
            reached = chunk.points[:, None] + np.arange(-RADIUS, RADIUS + 1)
            rows = np.clip(reached[..., None] + OFFSETS, chunk.ends[:, :1, None], chunk.ends[:, 1:, None])
            units = np.repeat(chunk.units, 2 * RADIUS + 1)
            table = self.likelihoods(frames, rows.reshape(len(units), -1), units).reshape(reached.shape)
            table[(reached < chunk.limits[:, :1]) | (reached > chunk.limits[:, 1:])] = -np.inf
            moved.append(chunk.points + _numpy_moves(table, chunk))
        return moved


def _log_sum(scores: np.ndarray) -> np.ndarray:
    peak = scores.max(axis=0)
    scores -= peak
    return peak + np.log(np.exp(scores, out=scores).sum(axis=0))


def _numpy_moves(table: np.ndarray, chunk: Chunk) -> np.ndarray:
    """The ordered choice, with a step for the nth point of all utterances."""
    place = np.arange(len(table)) - np.searchsorted(chunk.owners, chunk.owners)
    shape, moves = (place.max() + 1, len(chunk.keys)), np.arange(-RADIUS, RADIUS + 1)
    scores, slack = np.zeros((*shape, len(moves)), np.float32), np.full(shape, 2 * RADIUS)
    scores[place, chunk.owners] = table
    slack[place, chunk.owners] = np.maximum(np.diff(chunk.points, prepend=0) - chunk.gaps, 0)
    best, pointers = scores[0], []
    for row, room in zip(scores[1:], slack[1:], strict=True):
        reached = np.where(moves - moves[:, None] <= room[:, None, None], best[:, None], -np.inf)
        pointers.append(reached.argmax(axis=2))
        best = reached.max(axis=2) + row
    chosen = [best.argmax(axis=1)]
    for pointer in reversed(pointers):
        chosen.append(pointer[np.arange(shape[1]), chosen[-1]])
    return moves[np.array(chosen[::-1])[place, chunk.owners]]


def _nearly_all_equal(ours: list[np.ndarray], theirs: list[np.ndarray]) -> bool:
    """Rounding decides between choices that score alike."""
    return np.mean(np.concatenate(ours) == np.concatenate(theirs)) > 0.999


def msp_step() -> Case:
    rng = np.random.default_rng(0)
    centres = rng.normal(0, 0.3, (PHONES, DIM))
    features, alignments = {}, {}
    for key, (phones, durations) in enumerate(_strings(rng, 512)):
        features[str(key)] = rng.normal(np.repeat(centres[phones], durations, axis=0)).astype(np.float32)
        edges = pairwise(FRONTEND.seconds(1) * np.cumsum([0, *durations]))
        alignments[str(key)] = Alignment(
            tuple(Segment(str(p), *e) for p, e in zip(phones, edges, strict=True))
        )
    lengths = {key: len(matrix) for key, matrix in features.items()}
    chunks = lay_out(alignments, lengths, list(map(str, range(PHONES))), FRONTEND, SEARCH)
    shape = (len(OFFSETS) * PHONES, GAUSSIANS, DIM)
    means = rng.normal(np.tile(centres, (len(OFFSETS), 1))[:, None], 0.2, shape)
    parts = np.full(shape[:2], -np.log(GAUSSIANS)), means, rng.uniform(0.8, 1.2, shape)
    mixtures = GaussianMixtures(*(jnp.asarray(part, jnp.float32) for part in parts))
    windows = msp.GaussianWindows(jnp.full(PHONES, -np.log(PHONES), jnp.float32), OFFSETS, mixtures)
    estimator = GaussianEstimator(features, OFFSETS, GAUSSIANS, False, None)
    return Case(
        "msp_step",
        lambda: [chunk.points for chunk in step(estimator, windows, chunks, RADIUS).chunks],
        {"numpy": Peer(lambda: NumpyStep(windows)(features, chunks), _nearly_all_equal)},
        f"{len(features)} utterances, {sum(len(chunk.points) for chunk in chunks):,} points, "
        f"{len(OFFSETS)} offsets of {PHONES} x {GAUSSIANS} Gaussians",
    )


def _our_paths(tables: list[np.ndarray], allowed: np.ndarray) -> list[np.ndarray]:
    graph = msp.Connectivity.of_phones(allowed)

    def search(batch: batching.Batch) -> np.ndarray:
        return search_batch(Tables.of([tables[index] for index in batch.indices], batch), graph, PENALTY)

    batches, paths = plan_search([len(table) for table in tables], graph), {}
    for batch, rows in zip(batches, batching.map_batches(search, batches), strict=True):
        paths |= {index: row[: len(tables[index])] for index, row in zip(batch.indices, rows, strict=False)}
    return [paths[index] for index in range(len(tables))]


def _numpy_paths(tables: list[np.ndarray], allowed: np.ndarray) -> list[np.ndarray]:
    """Float32 and batched by length. Like ours, it keeps no pointers and chooses again in the backtrack."""
    weights = np.where(allowed, -PENALTY, -np.inf).astype(np.float32)
    np.fill_diagonal(weights, 0)
    order, paths = np.argsort([len(table) for table in tables]), {}
    for start in range(0, len(order), PEER_BATCH):
        members = order[start : start + PEER_BATCH]
        lengths = np.array([len(tables[index]) for index in members])
        totals = (
            batching.pad([tables[i] for i in members], len(members), lengths.max()).transpose(1, 2, 0).copy()
        )
        for before, now in pairwise(totals):
            now += (before[:, None] + weights[..., None]).max(axis=0)
        states = np.empty((len(totals), len(members)), int)
        states[-1] = totals[lengths - 1, :, np.arange(len(members))].argmax(axis=1)
        for t in range(len(totals) - 1, 0, -1):
            states[t - 1] = np.where(
                t < lengths, (totals[t - 1] + weights[:, states[t]]).argmax(axis=0), states[t]
            )
        started = np.where(np.diff(states, axis=0, prepend=-1) != 0, states, -1)
        paths |= {index: started[: len(tables[index]), row] for row, index in enumerate(members)}
    return [paths[index] for index in range(len(tables))]


def one_pass_dp() -> Case:
    rng = np.random.default_rng(0)
    allowed, tables = rng.random((PHONES, PHONES)) < 0.4, []
    for phones, durations in _strings(rng, 512):
        spoken = np.repeat(phones, durations)
        tables.append(rng.normal(3 * np.eye(PHONES)[spoken] - 4, 1).astype(np.float32))
    return Case(
        "one_pass_dp",
        partial(_our_paths, tables, allowed),
        {"numpy": Peer(partial(_numpy_paths, tables, allowed), _nearly_all_equal)},
        f"{len(tables)} utterances, {sum(map(len, tables)):,} frames, {PHONES} phones",
    )


CASES = [msp_step, one_pass_dp]
