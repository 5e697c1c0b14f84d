"""Concatenated training of phone HMMs, from a flat start or from labels."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float

from jaxmsp._corpus import Corpus
from jaxmsp._errors import InputError
from jaxmsp._features import Features, default_frontend, extract_features
from jaxmsp._packing import pack
from jaxmsp._progress import track
from jaxmsp._results import Alignment, Skipped, Training, first_reasons, nothing_usable
from jaxmsp.batching import bucket, sum_batches
from jaxmsp.density import GaussianMixtures
from jaxmsp.frontend import FrontEnd
from jaxmsp.hmm._batches import GraphBatch, graph_batches
from jaxmsp.hmm._estimation import (
    Statistics,
    count_labelled,
    expect,
    labelled_states,
    unweighted_units,
    updated_stay,
)
from jaxmsp.hmm._model import HMM
from jaxmsp.hmm._transcripts import Words, build_network, phone_set, pronounce, too_short
from jaxmsp.phonology import Lexicon

LONGEST_SECONDS = 120
_FIRST_STAY = 0.7
# Share of each feature's variance over the whole corpus, below which no Gaussian's may fall.
_VARIANCE_FLOOR = 0.05
# A state with n times this much speech gets the square root of n Gaussians.
_SECONDS_FOR_ONE_GAUSSIAN = 0.25
# A flat start sharpens the acoustic scores step by step, with one shared variance and fixed self-loops,
# so that it does not commit to its first guess.
_WARM_UP_SCALES = (0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56)


class Checkpoint(Protocol):
    """Somewhere to keep training's state between iterations, such as `jaxmsp.Checkpoint`."""

    def load(self) -> Mapping[str, Any] | None: ...

    def save(self, state: Mapping[str, Any]) -> None: ...


class _Data(NamedTuple):
    keys: list[str]
    features: Features
    batches: list[GraphBatch]
    variance: Float[np.ndarray, " dim"]
    mesh: Mesh | None


def train(
    corpus: Corpus,
    lexicon: Lexicon | None = None,
    *,
    alignments: Mapping[str, Alignment] | None = None,
    frontend: FrontEnd | None = None,
    states: int | Mapping[str, int] = 3,
    gaussians: int = 32,
    iterations: int = 4,
    algorithm: str = "baum-welch",
    checkpoint: Checkpoint | None = None,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> tuple[HMM, Training]:
    """Train phone HMMs from transcripts: words with a `lexicon`, phones without.

    Training starts flat, or from the phone times in `alignments`. `states` may name phones; the rest get
    three. Mixtures double every `iterations` passes for as long as the data supports it, up to `gaussians`.
    `algorithm` is `"baum-welch"` or `"viterbi"`. With a `checkpoint`, the same call picks up where an
    interrupted one stopped.
    """
    if algorithm not in ("baum-welch", "viterbi"):
        raise InputError(f"algorithm is 'baum-welch' or 'viterbi', not {algorithm!r}")
    if min(gaussians, iterations, *([states] if isinstance(states, int) else states.values())) < 1:
        raise InputError("states, gaussians and iterations must be at least 1")
    sentences = pronounce(corpus, lexicon)
    frontend = frontend or default_frontend(corpus)
    features = extract_features(
        corpus.select(lambda u: u.duration <= LONGEST_SECONDS), frontend, progress=progress
    )
    too_long = (
        f"training takes utterances of up to {LONGEST_SECONDS} s; cut it, or align it with a trained model"
    )
    skipped = [*corpus.skipped, *features.skipped, *sentences.skipped]
    skipped += [Skipped(u.id, too_long) for u in corpus if u.duration > LONGEST_SECONDS]
    usable = {key: words for key, words in sentences.items() if key in features}
    if not usable:
        raise nothing_usable("train", skipped)
    model, variance = _flat_start(usable, features, states, frontend, lexicon)
    skipped += [
        Skipped(key, why)
        for key, words in usable.items()
        if (why := too_short(model, words, features.lengths[key]))
    ]
    left_out = {entry.utterance for entry in skipped}
    keys = [key for key in usable if key not in left_out]
    if not keys:
        raise nothing_usable("train", skipped)

    units = unweighted_units(model)
    lengths = [features.lengths[key] for key in keys]
    batches = graph_batches(
        lengths, lambda index: build_network(model, usable[keys[index]], units).graph, passes=5 * iterations
    )
    data = _Data(keys, features, batches, variance, mesh)
    if alignments is not None:
        model = _from_labels(model, data, alignments)
    settings = {"algorithm": algorithm, "gaussians": gaussians, "iterations": iterations}
    warm_up = _WARM_UP_SCALES if alignments is None else ()
    model, curves = _iterate(
        model, data, warm_up, checkpoint, progress, settings, _fingerprint(model, usable, settings)
    )
    settings |= {"start": "flat" if alignments is None else "labels", "utterances": len(keys)}
    return model, Training(curves, settings, first_reasons(skipped))


def _flat_start(
    sentences: Mapping[str, Words],
    features: Features,
    states: int | Mapping[str, int],
    frontend: FrontEnd,
    lexicon: Lexicon | None,
) -> tuple[HMM, Float[np.ndarray, " dim"]]:
    phones = phone_set(sentences.values())
    counts = tuple(states if isinstance(states, int) else states.get(phone, 3) for phone in phones)
    matrices = (features[key].astype(float) for key in sentences)
    moments = sum(np.stack([matrix.sum(axis=0), (matrix**2).sum(axis=0)]) for matrix in matrices)
    mean, square = np.asarray(moments) / sum(features.lengths[key] for key in sentences)
    variance = np.maximum(square - mean**2, 1e-6).astype(np.float32)
    emissions = GaussianMixtures.flat(sum(counts), mean.astype(np.float32), variance)
    return HMM(
        emissions, jnp.full(sum(counts), _FIRST_STAY, jnp.float32), phones, counts, frontend, lexicon
    ), variance


_updated = jax.jit(GaussianMixtures.updated, static_argnames="tied_variance")
_split = jax.jit(GaussianMixtures.split, static_argnames="components")


def _maximize(model: HMM, statistics: Statistics, data: _Data, *, tied: bool) -> HMM:
    floor = _VARIANCE_FLOOR * data.variance
    emissions = _updated(model.emissions, statistics.emissions, variance_floor=floor, tied_variance=tied)
    return replace(
        model,
        emissions=emissions,
        stay=model.stay if tied else updated_stay(model, statistics),
    )


def _from_labels(model: HMM, data: _Data, alignments: Mapping[str, Alignment]) -> HMM:
    def count(item: GraphBatch) -> Statistics:
        keys = [data.keys[index] for index in item.batch.indices]
        states = [
            labelled_states(model, alignments.get(k, Alignment(())), data.features.lengths[k]) for k in keys
        ]
        return count_labelled(
            model, pack([data.features[key] for key in keys], item.batch), np.concatenate(states)
        )

    statistics = sum_batches(count, data.batches, mesh=data.mesh)
    if not np.asarray(statistics.occupancy)[model.states[0] :].any():
        raise InputError("the alignments label none of these utterances with the transcripts' phones")
    return _maximize(model, statistics, data, tied=False)


def _expect(model: HMM, data: _Data, best_path: bool, scale: float, item: GraphBatch) -> Statistics:
    packed = pack([data.features[data.keys[index]] for index in item.batch.indices], item.batch)
    return expect(model, packed, item.graphs, best_path=best_path, scale=scale)


def _grown(model: HMM, statistics: Statistics, cap: int) -> HMM | None:
    """The model with up to twice the Gaussians, or None if the data supports no more."""
    seconds = np.asarray(statistics.occupancy) * model.frontend.seconds(1)
    wanted = np.sqrt(seconds / _SECONDS_FOR_ONE_GAUSSIAN).astype(int)
    # Every mixture costs as much as the widest, so a few frequent states do not set the width.
    width = np.shape(statistics.emissions.count)[1]
    wider = min(2 * width, cap, bucket(round(0.75 * np.quantile(wanted, 0.75))))
    return (
        replace(model, emissions=_split(model.emissions, wanted, components=wider)) if wider > width else None
    )


def _iterate(
    model: HMM,
    data: _Data,
    warm_up: tuple[float, ...],
    checkpoint: Checkpoint | None,
    progress: bool,
    settings: Mapping[str, Any],
    fingerprint: str,
) -> tuple[HMM, dict[str, tuple[float, ...]]]:
    curves: dict[str, tuple[float, ...]] = {"log_likelihood": (), "gaussians": ()}
    saved = checkpoint.load() if checkpoint else None
    step, finished = 0, False
    if saved and saved["fingerprint"] == fingerprint:
        model, curves = replace(model, emissions=saved["emissions"], stay=saved["stay"]), saved["curves"]
        step, finished = saved["step"], saved["finished"]
    frames = sum(data.features.lengths[key] for key in data.keys)
    for _ in track(iter(lambda: finished, True), "HMM training", progress):
        warming = step < len(warm_up)
        best_path = settings["algorithm"] == "viterbi" and not warming
        one_batch = partial(_expect, model, data, best_path, warm_up[step] if warming else 1.0)
        statistics = sum_batches(one_batch, data.batches, mesh=data.mesh)
        step += 1
        if not warming:
            size = np.isfinite(jax.tree.leaves(model.emissions)[0]).sum()
            point = {"log_likelihood": float(statistics.log_likelihood) / frames, "gaussians": int(size)}
            curves = {name: (*curve, point[name]) for name, curve in curves.items()}
        model = _maximize(model, statistics, data, tied=warming)
        if not warming and (step - len(warm_up)) % settings["iterations"] == 0:
            grown = _grown(model, statistics, settings["gaussians"])
            model, finished = grown or model, grown is None
        if checkpoint:
            state = {"emissions": model.emissions, "stay": model.stay, "curves": curves}
            checkpoint.save(state | {"fingerprint": fingerprint, "step": step, "finished": finished})
    return model, curves


def _fingerprint(start: HMM, sentences: Mapping[str, Words], settings: Mapping[str, Any]) -> str:
    """Tells a checkpoint of this very job from any other. The starting model stands in for the audio."""
    digest = hashlib.sha256(repr((start.states, start.frontend, sentences, settings)).encode())
    for leaf in jax.tree.leaves(start):
        digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()
