"""One process of a job that spans devices or hosts: MODEL OUT PORT PROCESSES NUMBER."""

import pickle
import sys
from pathlib import Path

import jax
import numpy as np

import jaxmsp


def results(model_file, mesh):
    from jaxmsp import batching, edit, hmm

    corpus, lexicon, _ = jaxmsp.io.read_demo()
    # An odd number of batches, the last one part full, divides evenly among no mesh here.
    corpus = corpus.select(lambda utterance: 1.3 < utterance.duration < 2.55)
    model, training = hmm.train(
        corpus, lexicon, alignments=corpus.labels, gaussians=1, iterations=2, mesh=mesh
    )
    scores = hmm.evaluate(jaxmsp.load_model(model_file).hmm, corpus, corpus.labels, mesh=mesh)
    rng = np.random.default_rng(0)
    strings = [rng.integers(4, size=rng.integers(1, 9)).tolist() for _ in range(301)]
    return {
        "means": np.asarray(model.emissions.means),
        "curve": training.curves["log_likelihood"],
        "posteriors": np.concatenate([found.posteriors for found in scores.values()]),
        "distances": edit.nearest(strings, strings[:37], mesh=mesh).distances,
        "sum": batching.sum_batches(lambda k: np.float32(k), range(1, 8), mesh=mesh),
    }


if __name__ == "__main__":
    model_file, out, port, processes, number = sys.argv[1:]
    if int(processes) > 1:
        address = f"127.0.0.1:{port}"
        jax.distributed.initialize(
            address,
            int(processes),
            int(number),
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("batch",))

    def where(_):
        return np.int32(jax.devices().index(jax.numpy.zeros(()).device))

    used = sorted({int(index) for index in jaxmsp.batching.map_batches(where, range(7), mesh=mesh)})
    Path(out).write_bytes(pickle.dumps((results(model_file, mesh), used)))
