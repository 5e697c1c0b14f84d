"""`jit`, `vmap` and `grad` on the trellis kernels, with no model, corpus or file."""

import jax
import jax.numpy as jnp

from jaxmsp import trellis

# Unit 0 is a pause. Each unit has two states, so the score table has eight columns.
units = trellis.Units.left_to_right([2, 2, 2, 2])
sentences = [
    [[[1, 2]], [[3], [2, 3]]],  # two words, the second with two pronunciations
    [[[3, 1, 2]]],
]
networks = [trellis.sentence_graph(units, words, pause=0) for words in sentences]
graphs = trellis.Graph.stack([network.graph for network in networks])

lengths = jnp.array([20, 14])
scores = jax.random.normal(jax.random.key(0), (2, 20, 8))
scores = scores.at[1, 14:].set(jnp.nan)  # padding may hold anything


@jax.jit
def total(scores: jax.Array) -> jax.Array:
    return jax.vmap(trellis.log_likelihood)(scores, lengths, graphs).sum()


value, gradient = jax.value_and_grad(total)(scores)
occupancy = jax.vmap(trellis.posteriors)(scores, lengths, graphs).emissions
print(f"log likelihood of the batch: {value:.3f}")
print(f"its gradient differs from the posteriors by {jnp.abs(gradient - occupancy).max():.1e}")

paths = jax.vmap(trellis.viterbi)(scores, lengths, graphs)
for network, states, length in zip(networks, paths.states, lengths, strict=True):
    print("best path:", *network.unit[states[:length]])

# The second sentence, with optional pauses at its ends: what would each other unit gain in each place?
written = trellis.Sentence(jnp.array([0, 3, 1, 2, 0]), jnp.array([0.5, 0, 0, 0, 0.5]), 5)
print(
    "swap gains:", trellis.swap_scores(scores[1], lengths[1], units, written).replaced[1:4].round(1), sep="\n"
)
