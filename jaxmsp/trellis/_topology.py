"""Left-to-right units, such as phone HMMs, and the graphs that are built from them on the host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jaxmsp.trellis._graph import Graph, Indices, Weights

NEVER = -np.inf


class Units(NamedTuple):
    """`[units, states]` tables: each state's score column (-1 past a unit's last), and its log weights."""

    emission: Indices
    stay: Weights
    leave: Weights

    @staticmethod
    def left_to_right(states: Sequence[int], stay: Float[ArrayLike, " emissions"] | None = None) -> "Units":
        """Units with the given numbers of states, reading consecutive columns.

        `stay` is each column's self-loop probability. Without it, transitions carry no weight.
        """
        counts = np.asarray(states)
        used = np.arange(counts.max())[None] < counts[:, None]
        emission = np.where(used, used.cumsum().reshape(used.shape) - 1, -1).astype(np.int32)
        if stay is None:
            return Units(emission, np.zeros(used.shape), np.zeros(used.shape))
        probability = np.asarray(stay, float)[emission]
        with np.errstate(divide="ignore"):
            return Units(emission, np.log(probability), np.log1p(-probability))


class Network(NamedTuple):
    """A graph, and each state's unit, its word (-1 in a pause) and its place in the unit."""

    graph: Graph
    unit: Int[np.ndarray, " states"]
    word: Int[np.ndarray, " states"]
    place: Int[np.ndarray, " states"]


class Builder:
    """Lays chains of units side by side, to be joined by arcs. Hubs have negative numbers until the end."""

    def __init__(self, units: Units) -> None:
        rows = zip(*(np.asarray(table).tolist() for table in units), strict=True)
        self._units = [[state for state in zip(*row, strict=True) if state[0] >= 0] for row in rows]
        self._states: list[tuple[int, int, int, int]] = []
        self._leave: list[float] = []
        self._arcs: list[tuple[int, int, float]] = []
        self._hubs = 0
        self.initial: dict[int, float] = {}
        self.final: dict[int, float] = {}

    def chain(self, units: Sequence[int], word: int) -> tuple[int, int]:
        """Add units in a row, and return their first and last state."""
        if not len(units):
            raise ValueError("a pronunciation needs at least one unit")
        first = len(self._states)
        for unit in units:
            for place, (emission, stay, leave) in enumerate(self._units[unit]):
                state = len(self._states)
                self._states.append((emission, int(unit), word, place))
                self._leave.append(leave)
                self._arcs.append((state, state, stay))
                if state > first:
                    self.join(state - 1, state)
        return first, len(self._states) - 1

    def hub(self) -> int:
        """A node that uses no frame."""
        self._hubs += 1
        return -self._hubs

    def join(self, source: int, target: int, weight: float = 0.0) -> None:
        """Add an arc. Leaving the source state is charged on top of `weight`."""
        if weight > NEVER:
            self._arcs.append((source, target, weight + (self._leave[source] if source >= 0 else 0.0)))

    def network(self, *, forward_only: bool = False) -> Network:
        count = len(self._states)
        emission, unit, word, place = np.array(self._states, np.int32).reshape(-1, 4).T
        initial, final = np.full((2, count), NEVER)
        initial[list(self.initial)] = list(self.initial.values())
        final[list(self.final)] = [weight + self._leave[state] for state, weight in self.final.items()]
        arcs = ((a if a >= 0 else count - a, b if b >= 0 else count - b, w) for a, b, w in self._arcs)
        graph = Graph.from_arcs(emission, arcs, initial, final, forward_only=forward_only)
        return Network(graph, unit, word, place)


def sentence_graph(
    units: Units,
    words: Sequence[Sequence[Sequence[int]]],
    *,
    pause: int | None = None,
    pause_probability: float | Sequence[float] = 0.5,
) -> Network:
    """Words in order, each a list of alternative, unweighted strings of units.

    The unit `pause` may come before, between and after the words, with one probability for all
    `len(words) + 1` gaps or one for each. States are numbered so that every arc runs forward.
    """
    if not len(words) or not all(len(ways) for ways in words):
        raise ValueError("a sentence needs at least one word, and each word a pronunciation")
    builder, start = Builder(units), -1
    chances = np.broadcast_to(np.asarray(pause_probability, float) * (pause is not None), len(words) + 1)
    ends = {start: 0.0}

    def follow(first: int, extra: float) -> None:
        for end, weight in ends.items():
            if end == start:
                builder.initial[first] = weight + extra
            else:
                builder.join(end, first, weight + extra)

    for index, chance in enumerate(chances.tolist()):
        if pause is not None and chance > 0:
            first, last = builder.chain([pause], -1)
            follow(first, float(np.log(chance)))
            skip = float(np.log1p(-chance)) if chance < 1 else NEVER
            ends = {end: weight + skip for end, weight in ends.items()} | {last: 0.0}
        if index < len(words):
            chains = [builder.chain(way, index) for way in words[index]]
            for first, _ in chains:
                follow(first, 0.0)
            ends = {last: 0.0 for _, last in chains}
    builder.final = ends
    return builder.network()
