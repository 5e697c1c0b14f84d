"""The trellis in float64 NumPy, over plain arc lists. Inputs have no padding."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

__all__ = ["Graph", "backward", "edit_scores", "forward", "log_likelihood", "posteriors", "viterbi"]

Scores = Float[np.ndarray, "frames emissions"]
Masses = Float[np.ndarray, "frames states"]
Units = tuple[
    Int[np.ndarray, "units states"], Float[np.ndarray, "units states"], Float[np.ndarray, "units states"]
]
_ADD = {"sum": np.logaddexp, "max": np.maximum}


class Graph(NamedTuple):
    """The arguments of `trellis.Graph.from_arcs`, without hubs."""

    emission: Sequence[int]
    arcs: Sequence[tuple[int, int, float]]
    initial: Sequence[float]
    final: Sequence[float]


def _columns(
    graph: Graph,
) -> tuple[Int[np.ndarray, " arcs"], Int[np.ndarray, " arcs"], Float[np.ndarray, " arcs"]]:
    source, target, weight = np.array(graph.arcs, float).reshape(-1, 3).T
    return source.astype(int), target.astype(int), weight


def forward(scores: Scores, graph: Graph, *, reduce: str = "sum") -> Masses:
    """The log mass of all paths up to and including each frame."""
    source, target, weight = _columns(graph)
    emitted = np.asarray(scores, float)[:, graph.emission]
    alpha = np.full(emitted.shape, -np.inf)
    alpha[0] = graph.initial + emitted[0]
    for t in range(1, len(alpha)):
        _ADD[reduce].at(alpha[t], target, alpha[t - 1, source] + weight)
        alpha[t] += emitted[t]
    return alpha


def backward(scores: Scores, graph: Graph, *, reduce: str = "sum") -> Masses:
    """The log mass of all ways to finish after each frame."""
    source, target, weight = _columns(graph)
    emitted = np.asarray(scores, float)[:, graph.emission]
    beta = np.full(emitted.shape, -np.inf)
    beta[-1] = graph.final
    for t in range(len(beta) - 1, 0, -1):
        _ADD[reduce].at(beta[t - 1], source, (beta[t] + emitted[t])[target] + weight)
    return beta


def log_likelihood(scores: Scores, graph: Graph, *, reduce: str = "sum") -> float:
    """The log mass of all complete paths."""
    return float(_ADD[reduce].reduce(forward(scores, graph, reduce=reduce)[-1] + graph.final))


def posteriors(scores: Scores, graph: Graph) -> Masses:
    """The probability of each state at each frame; 0 if there is no path."""
    joint = forward(scores, graph) + backward(scores, graph)
    total = np.logaddexp.reduce(joint[0])
    return np.exp(joint - total) if total > -np.inf else np.zeros_like(joint)


def viterbi(scores: Scores, graph: Graph) -> tuple[Int[np.ndarray, " frames"], float]:
    """The best path and its log likelihood; -1 throughout and -inf if there is none."""
    source, target, weight = _columns(graph)
    best = forward(scores, graph, reduce="max")
    ends, path = best[-1] + graph.final, np.full(len(best), -1)
    if ends.max() > -np.inf:
        path[-1] = ends.argmax()
        for t in range(len(best) - 1, 0, -1):
            arcs = target == path[t]
            path[t - 1] = source[arcs][np.argmax(best[t - 1, source[arcs]] + weight[arcs])]
    return path, float(ends.max())


def _sentence(units: Units, slots: Sequence[tuple[int, float]]) -> Graph:
    emission: list[int] = []
    arcs, start = [], -1
    ends = [(start, 0.0)]
    for unit, optional in slots:
        bypass = [(end, weight + np.log(optional)) for end, weight in ends] if optional else []
        ends = [(end, weight + np.log1p(-optional)) for end, weight in ends]
        for column, stay, leave in zip(*(table[unit] for table in units), strict=True):
            if column >= 0:
                state = len(emission)
                emission.append(column)
                arcs += [(state, state, stay), *((end, state, weight) for end, weight in ends)]
                ends = [(state, leave)]
        ends += bypass
    initial = {target: weight for source, target, weight in arcs if source == start}
    states = range(len(emission))
    return Graph(
        emission,
        [arc for arc in arcs if arc[0] != start],
        [initial.get(state, -np.inf) for state in states],
        [dict(ends).get(state, -np.inf) for state in states],
    )


def edit_scores(
    scores: Scores,
    units: Units,
    sentence: Sequence[tuple[int, float]],
    starts: Sequence[int],
    stops: Sequence[int],
    *,
    reduce: str = "sum",
) -> tuple[Float[np.ndarray, "spans units"], Float[np.ndarray, " spans"], float]:
    """Log likelihoods with each span replaced by each unit, with it deleted, and as written.

    `sentence` lists (unit, probability of being skipped). Every edited sentence is scored from scratch.
    """

    def rescore(slots: Sequence[tuple[int, float]]) -> float:
        return log_likelihood(scores, _sentence(units, slots), reduce=reduce) if slots else -np.inf

    spans = [(sentence[:start], sentence[stop:]) for start, stop in zip(starts, stops, strict=True)]
    replaced = [
        [rescore([*head, (unit, 0.0), *tail]) for unit in range(len(units[0]))] for head, tail in spans
    ]
    return np.array(replaced), np.array([rescore([*head, *tail]) for head, tail in spans]), rescore(sentence)
