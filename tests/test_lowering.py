"""Every public kernel lowers for CUDA and TPU, batched, with no host callback and no float64."""

import inspect
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmsp import density, edit, frontend, msp, trellis
from jaxmsp.edit import _search, _tiles

N, RATE, OFFSETS = 12, {"sample_rate": 8000}, (-1, 0, 1)
ones, WHOLE = partial(np.ones, dtype=np.float32), np.arange(4, dtype=np.int32)
SIGNAL, FRAMES, TABLE = ones(800), ones((N, 320)), ones((N, 4))
UNITS = trellis.Units.left_to_right([1, 2, 1])
GRAPH = trellis.sentence_graph(UNITS, [[[1], [2, 1]], [[2]]], pause=0).graph
SENTENCE = trellis.Sentence(WHOLE % 3, ones(4) / 2 * (WHOLE == 0), 4)
COSTS = edit.Costs(ones(4), ones(4), 1 - np.eye(4, dtype=np.float32))
LOOP = msp.Connectivity.of_phones(np.ones((4, 4), bool), min_frames=2)
CODEBOOK = density.Codebook(jnp.ones((3, 4)))
MIXTURES = density.GaussianMixtures(jnp.zeros((12, 2)), jnp.zeros((12, 2, 4)), jnp.ones((12, 2, 4)))
STREAMS = ((0, 1, 2, 3),)


def em_step(frames, model):
    return model.updated(model.statistics(frames, jnp.exp(model.scores(frames))))


def case(kernel, *arguments, **options):
    return pytest.param(kernel, arguments, options, id=getattr(kernel, "__name__", type(kernel).__name__))


CASES = [
    case(frontend.FrontEnd(), SIGNAL, 700),
    case(frontend.FrontEnd.preset("okawa"), SIGNAL, 700),
    case(frontend.frame, SIGNAL, 700, window=200, hop=80),
    case(frontend.frame_count, WHOLE, hop=80),
    *(
        case(kernel, FRAMES)
        for kernel in (frontend.taper, frontend.power_spectrum, frontend.mfcc, frontend.lpc)
    ),
    *(
        case(k, FRAMES, **RATE)
        for k in (frontend.log_mel, frontend.band_energies, frontend.formants, frontend.pitch)
    ),
    case(frontend.lpc_cepstrum, ones((N, 17)), ones(N), warp=0.4),
    *(case(kernel, TABLE, N) for kernel in (frontend.deltas, frontend.change_cue)),
    case(frontend.normalize, ones((4, N, 3)), WHOLE),
    case(frontend.energy_cues, ones((N, 3))),
    case(frontend.formant_cues, ones((N, 3)), ones((N, 3))),
    case(frontend.change_peaks, ones(N), N, threshold=1.0),
    case(frontend.duration_cue, WHOLE, WHOLE + 2, ones(4)),
    case(frontend.transition_cues, ones((N, 3)), WHOLE, WHOLE + 2),
    case(density.Codebook.fit, TABLE, size=5),
    case(em_step, TABLE, MIXTURES),
    case(em_step, TABLE, density.DiscreteStreams.flat(2, (CODEBOOK,), STREAMS)),
    case(em_step, TABLE, density.TiedMixtures.flat(2, (CODEBOOK,), STREAMS, ones(4))),
    *(
        case(k, TABLE, N, GRAPH)
        for k in (trellis.forward, trellis.backward, trellis.posteriors, trellis.viterbi)
    ),
    case(jax.grad(trellis.log_likelihood), TABLE, N, GRAPH),
    case(trellis.edit_scores, TABLE, N, UNITS, SENTENCE, WHOLE, WHOLE + 2),
    case(trellis.swap_scores, TABLE, N, UNITS, SENTENCE, reduce="max"),
    case(trellis.ctc_graph, WHOLE, 3),
    case(trellis.ctc_swap_scores, TABLE, N, WHOLE, 3),
    *(
        case(k, WHOLE, 4, WHOLE, 3, costs=COSTS)
        for k in (edit.distance, edit.normalized_distance, edit.soft_distance, edit.align)
    ),
    case(msp.window_likelihood, ones((N, 3, 4)), N, ones(4), offsets=OFFSETS),
    case(msp.move_points, ones((4, 3)), 4, WHOLE, WHOLE),
    case(msp.one_pass_dp, TABLE, N, LOOP),
    case(msp.one_pass_dp_batch, ones((4, N, 4)), WHOLE, LOOP),
    case(
        msp.search_step,
        msp.GaussianWindows(jnp.zeros(4), OFFSETS, MIXTURES),
        TABLE,
        N,
        WHOLE,
        4,
        WHOLE,
        WHOLE,
        radius=1,
    ),
    case(
        msp.search_step,
        msp.DiscreteWindows(jnp.zeros(4), OFFSETS, CODEBOOK, jnp.zeros((3, 3, 4))),
        TABLE,
        N,
        WHOLE,
        4,
        WHOLE,
        WHOLE,
        radius=1,
    ),
]


def check(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments).mlir_module()
    assert "func.func public @main" in text
    assert "f64" not in text
    assert "callback" not in text


@pytest.mark.parametrize(("kernel", "arguments", "options"), CASES)
def test_a_kernel_lowers(kernel, arguments, options):
    check(jax.vmap(partial(kernel, **options)), *jax.tree.map(lambda x: np.stack([x, x]), arguments))


def test_no_public_kernel_is_left_out():
    exported = [
        getattr(package, name)
        for package in (frontend, density, trellis, edit, msp)
        for name in package.__all__
    ]
    functions = {
        value.__name__: value for value in exported if callable(value) and not inspect.isclass(value)
    }
    on_the_host = {"sentence_graph", "aesa", "nearest", "paired_distances", "pairwise_distances"}
    on_the_host |= {
        name for name, value in functions.items() if "corpus" in inspect.signature(value).parameters
    }
    assert set(functions) - on_the_host - {entry.id for entry in CASES} == set()


@pytest.mark.parametrize(
    "costs", [edit.Costs(), edit.Costs.indel(), edit.Costs(2, 3, 4), edit.Costs(0.3, 0.7, 0.9123)]
)
def test_the_programs_behind_distance_search_lower(costs, monkeypatch):
    calls = []

    def recording(*arguments):
        calls.append(arguments)
        return _tiles.all_pairs(*arguments)

    monkeypatch.setattr(_search, "all_pairs", recording)
    assert edit.pairwise_distances(["abc"], ["abc"], metric=edit.Metric(costs)) == 0
    check(_tiles.all_pairs.__wrapped__, *calls[0])
