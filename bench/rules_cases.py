"""The rule learner's candidates: every deletion, substitution, two-for-one and insertion in a sentence."""

import jax
import jax.numpy as jnp
import numpy as np
from harness import Case, Peer
from sentences import DEPTH, PHONES, STAY, UNITS, corpus

from jaxmsp import batching, trellis
from jaxmsp.rules._candidates import Job, span_gains
from jaxmsp.rules._engines import ChainEngine
from jaxmsp.rules._rule import places

SENTENCES, PEER_BATCH = 4, 128
# The last unit stands where an HMM has its catch-all, which no rule puts in.
CANDIDATES = PHONES - 1


def _job(words: list[list[int]], frames: int) -> Job:
    units, spans = [0], []
    for word in words:
        spans += [(len(units) + at.start, len(units) + at.stop) for at in places(list(map(str, word)))]
        units += [*word, 0]
    slots = np.array(units, np.int32)
    return Job(
        frames, trellis.Sentence(slots, np.float32(0.5) * (slots == 0), len(slots)), np.array(spans, np.int32)
    )


@jax.jit
def _rescore(table: jax.Array, frames: jax.Array, units: jax.Array, lengths: jax.Array) -> jax.Array:
    """Viterbi scores of `[slots, sentences]` strings on one table, with shifts in place of a graph."""
    stay, leave, half = np.log(STAY), np.log1p(-STAY), np.log(0.5)
    nothing = jnp.full(units.shape, -jnp.inf)
    # A pause costs the same whether it is made or not, so that is added at the end.
    skip = jnp.where(units == 0, 0, nothing)

    def boundaries(leaving: jax.Array, first: float) -> jax.Array:
        direct = jnp.pad(leaving, ((1, 0), (0, 0)), constant_values=first)
        return jnp.maximum(direct, jnp.pad(direct[:-1] + skip, ((1, 0), (0, 0)), constant_values=-jnp.inf))

    def step(frame: jax.Array, state: tuple) -> tuple:
        mass, boundary = state
        moving = [boundary[:-1], *(own + leave for own in mass[:-1])]
        emitted = [table[frame, k::DEPTH].at[units].get(mode="promise_in_bounds") for k in range(DEPTH)]
        mass = [jnp.maximum(mass[k] + stay, moving[k]) + emitted[k] for k in range(DEPTH)]
        return mass, boundaries(mass[-1] + leave, -jnp.inf)

    _, ends = jax.lax.fori_loop(0, frames, step, ([nothing] * DEPTH, boundaries(nothing, 0.0)))
    pauses = ((units == 0) & (jnp.arange(len(units))[:, None] < lengths[None])).sum(axis=0)
    return ends[lengths, jnp.arange(len(lengths))] + half * pauses


def _by_rescoring(job: Job, table: np.ndarray) -> np.ndarray:
    written = job.sentence.units
    start, stop = np.repeat(job.spans, CANDIDATES, axis=0).T
    new = np.tile(np.arange(CANDIDATES), len(job.spans))
    slot, shift = np.arange(len(written) + 1)[:, None], stop - start - (new > 0)
    changed = written.take(np.where(slot < start, slot, slot + shift), mode="clip")
    changed = np.column_stack([np.where((slot == start) & (new > 0), new, changed), np.append(written, 0)])
    lengths = np.append(len(written) - shift, len(written))
    spare = -len(lengths) % PEER_BATCH
    changed, lengths = np.pad(changed, ((0, 0), (0, spare))).astype(np.int32), np.pad(lengths, (0, spare))
    on_device = jnp.asarray(table)

    def run(first: int) -> jax.Array:
        some = slice(first, first + PEER_BATCH)
        return _rescore(on_device, job.frames, changed[:, some], lengths[some])

    totals = np.concatenate(list(batching.map_batches(run, range(0, len(lengths), PEER_BATCH))))
    return (totals[: len(new)] - totals[len(new)]).reshape(-1, CANDIDATES)


def rule_candidates() -> Case:
    sentences = [s for s in corpus() if 36 <= sum(map(len, s.words)) <= 44][:SENTENCES]
    tables, engine = [s.scores for s in sentences], ChainEngine(UNITS, "max")

    def jobs() -> list[Job]:
        return [_job(s.words, len(s.scores)) for s in sentences]

    def agree(ours: list[np.ndarray], theirs: list[np.ndarray]) -> bool:
        # Deleting a whole word leaves two pauses side by side. No rule does that, and the peer cannot.
        inside = [job.sentence.units[job.spans + np.array([-1, 0])].any(axis=1) for job in jobs()]
        return all(np.allclose(a[k], b[k], atol=0.05) for a, b, k in zip(ours, theirs, inside, strict=True))

    changes = sum(len(job.spans) for job in jobs()) * CANDIDATES
    return Case(
        "rule_candidates",
        lambda: span_gains(engine, jobs(), lambda indices: [tables[index] for index in indices]),
        {"batched JAX rescoring": Peer(lambda: list(map(_by_rescoring, jobs(), tables)), agree)},
        f"{SENTENCES} sentences of 36 to 44 phones, {changes:,} changes",
    )


CASES = [rule_candidates]
