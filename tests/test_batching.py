import os
import pickle
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmsp import Corpus, Waveform, analyze, batching


@given(st.lists(st.integers(0, 20_000), max_size=200), st.sampled_from([1, 2, 4]))
def test_a_plan_holds_every_item_once_in_one_shape_per_bucket(lengths, steps):
    batches = batching.plan(lengths, steps=steps)
    assert sorted(index for batch in batches for index in batch.indices) == list(range(len(lengths)))
    for indices, size, length in batches:
        assert 0 < len(indices) <= size
        longest = max(lengths[k] for k in indices)
        assert longest <= length <= max(128, longest * (1 + 1 / steps))
    assert len({batch[1:] for batch in batches}) == len({batch.length for batch in batches})


def test_workers_keep_the_order_and_the_callers_precision():
    with jax.enable_x64(True):
        results = list(batching.map_batches(lambda k: jax.device_put(np.float64(k)), range(20)))
    assert results == list(range(20))
    assert results[0].dtype == np.float64


def test_a_corpus_of_many_lengths_compiles_a_handful_of_programs(demo_corpus, demo_analysis):
    def lengthened(start):
        for number, utterance in enumerate(demo_corpus):
            samples = np.pad(utterance.audio.read(16000), (0, start + 160 * number), "wrap")
            yield replace(utterance, audio=Waveform(samples, 16000))

    def programs(corpus):
        events = []

        def listen(event, duration, **_):
            events.append(event)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            analyze(corpus, model=demo_analysis.model)
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)
        return events.count("/jax/core/compile/jaxpr_to_mlir_module_duration")

    jax.clear_caches()
    corpus = Corpus(lengthened(0))
    assert len({round(100 * utterance.duration) for utterance in corpus}) > 50
    assert 0 < programs(corpus) <= 36
    assert programs(Corpus(lengthened(7))) == 0


def run_jobs(folder, model_file, processes, devices):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    script, outputs = (
        Path(__file__).with_name("mesh_job.py"),
        [folder / f"{k}.pickle" for k in range(processes)],
    )
    jobs = [
        subprocess.Popen(
            [sys.executable, script, model_file, out, *map(str, (port, processes, k))], env=environment
        )
        for k, out in enumerate(outputs)
    ]
    try:
        assert [job.wait(400) for job in jobs] == [0] * processes
    finally:
        for job in jobs:
            job.kill()
    return [pickle.loads(out.read_bytes()) for out in outputs]


@pytest.mark.parametrize(("processes", "devices"), [(1, 4), (2, 1)])
def test_a_mesh_gives_the_result_of_one_device(tmp_path, once, demo_model_file, processes, devices):
    import mesh_job

    expected = once("mesh_job", lambda: mesh_job.results(demo_model_file, None))
    for found, used in run_jobs(tmp_path, demo_model_file, processes, devices):
        assert used == list(range(processes * devices))
        assert found.keys() == expected.keys()
        for name, value in expected.items():
            np.testing.assert_allclose(found[name], value, rtol=2e-3, atol=2e-3, err_msg=name)
