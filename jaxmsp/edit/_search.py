"""Distances between sets of tokens, computed in blocks of a few fixed shapes."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float, Int

from jaxmsp._errors import InputError
from jaxmsp.batching import bucket, map_batches
from jaxmsp.edit._metric import Metric, Recipe, prepare
from jaxmsp.edit._tiles import all_pairs, arrange, matched_pairs
from jaxmsp.edit._tokens import Padder, Tokens

TokenList = Tokens | Iterable[Any]
Indices = Int[np.ndarray, " _"]
Table = Float[np.ndarray, "_ _"]

LEVENSHTEIN = Metric()

# Padded positions in a block of templates, and in a block of matched pairs.
_TILE_POSITIONS = 8192
_PAIR_POSITIONS = 1 << 16
_TILES_AT_ONCE = 16
_ROWS_AT_ONCE = 16


class Neighbors(NamedTuple):
    """Each query's nearest templates, nearest first, and how many distances were `computed` to find them."""

    indices: Int[np.ndarray, "_ _"]
    distances: Table
    computed: int
    saved: int


class Blocks:
    """Queries and templates sorted by length and cut into blocks, so that little of the work is padding."""

    def __init__(self, queries: TokenList, templates: TokenList, metric: Metric) -> None:
        self.recipe, queries, templates = prepare(metric, Tokens.of(queries), Tokens.of(templates))
        self.shape = len(queries), len(templates)
        self._queries, self._tiles = Padder(queries), list(_cut(self.recipe, templates))
        self._size = 512 if queries.streams > 4 else 1024
        order = np.argsort(queries.spans, kind="stable")
        # The slowest block goes first, so that no device is left with it at the end.
        self._rows = [order[max(0, stop - self._size) : stop] for stop in range(len(order), 0, -self._size)]
        self.columns = np.concatenate([members for members, _ in self._tiles] or [order[:0]])

    def map(
        self, digest: Callable[[Iterator[tuple[Indices, Table]]], Any], mesh: Mesh | None
    ) -> Iterator[tuple[Indices, Any]]:
        """For each block of queries, its rows and what `digest` makes of its (columns, distances) parts."""
        if not self._tiles:
            return iter(())
        results = map_batches(lambda rows: digest(self._parts(rows)), self._rows, mesh=mesh)
        return zip(self._rows, results, strict=True)

    def _parts(self, rows: Indices) -> Iterator[tuple[Indices, Table]]:
        spans = np.pad(self._queries.spans[rows], (0, self._size - len(rows)), constant_values=-1)
        # Only the one-pair kernels pay for padding that they do not reach.
        length = bucket(spans.max(), 8 if self.recipe.method == "floats" else 64)
        block = arrange(self.recipe, self._queries(rows, self._size, length), spans)
        for start in range(0, len(self._tiles), _TILES_AT_ONCE):
            tiles = self._tiles[start : start + _TILES_AT_ONCE]
            tables = [(members, all_pairs(self.recipe, block, tile)) for members, tile in tiles]
            for members, table in tables:
                yield members, np.asarray(table)[: len(rows), : len(members)]


def _cut(recipe: Recipe, templates: Tokens) -> Iterator[tuple[Indices, Any]]:
    padder, order = Padder(templates), np.argsort(-templates.spans, kind="stable")
    while len(order):
        length = bucket(templates.spans[order[0]], 8)
        size = _TILE_POSITIONS // length if length <= 32 else max(1, _TILE_POSITIONS // 8 // length)
        if recipe.method == "floats":
            size = max(1, 256 // length)
        elif length == 8 and len(order) <= size // 4:
            size //= 4
        members, order = np.sort(order[:size]), order[size:]
        yield members, jnp.asarray(padder(members, size, length))


def pairwise_distances(
    queries: TokenList, templates: TokenList, *, metric: Metric = LEVENSHTEIN, mesh: Mesh | None = None
) -> Table:
    """The `[queries, templates]` table of distances."""
    blocks = Blocks(queries, templates, metric)
    places = np.argsort(blocks.columns)

    distances = np.empty(blocks.shape, np.float32)
    for rows, tables in blocks.map(lambda parts: [table for _, table in parts], mesh):
        # A few rows at a time stay in the cache while their columns are put back in order.
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            joined = np.concatenate([table[some] for table in tables], axis=1)
            distances[rows[some]] = joined.take(places, axis=1, mode="wrap")
    return distances


def nearest(
    queries: TokenList,
    templates: TokenList,
    *,
    k: int = 1,
    metric: Metric = LEVENSHTEIN,
    mesh: Mesh | None = None,
) -> Neighbors:
    """The `k` nearest templates of each query, by full search in blocks. Ties go to the earlier template."""
    blocks = Blocks(queries, templates, metric)
    check_count(k, blocks.shape[1])

    def best(parts: Iterator[tuple[Indices, Table]]) -> tuple[Any, Any]:
        kept = []
        for columns, table in parts:
            if k == 1:
                places = table.argmin(axis=1)[:, None]
                columns, table = columns[places], np.take_along_axis(table, places, axis=1)
            # Floats that are not negative sort like their bits, so one key orders distance and index.
            keys = table.view(np.int32).astype(np.int64)
            keys <<= 32
            keys |= columns
            keys.partition(min(k, keys.shape[1]) - 1, axis=1)
            kept.append(keys[:, :k].copy())
        keys = np.sort(np.hstack(kept), axis=1)[:, :k]
        return keys.astype(np.int32), (keys >> 32).astype(np.int32).view(np.float32)

    indices, distances = np.empty((blocks.shape[0], k), int), np.empty((blocks.shape[0], k), np.float32)
    for rows, found in blocks.map(best, mesh):
        indices[rows], distances[rows] = found
    return Neighbors(indices, distances, blocks.shape[0] * blocks.shape[1], 0)


def check_count(k: int, templates: int) -> None:
    if not 1 <= k <= templates:
        raise InputError(f"cannot find {k} nearest among {templates} templates")


class Pairs:
    """Distances between chosen pairs from two sets of tokens."""

    def __init__(self, a: Tokens, b: Tokens, metric: Metric) -> None:
        self._recipe, a, b = prepare(metric, a, b)
        self._sides = Padder(a), Padder(b)
        self.weights = np.ones(a.streams, np.float32) if metric.weights is None else metric.weights

    def by_stream(self, first: Indices, second: Indices) -> Table:
        """`[pairs, streams]`, before the streams are weighted."""
        a, b = self._sides
        spans = np.maximum(a.spans[first], b.spans[second])
        order = np.argsort(-spans, kind="stable")
        pending = []
        while len(order):
            length = bucket(spans[order[0]], 8)
            size = max(1, _PAIR_POSITIONS // length // bucket(len(self.weights)))
            members, order = order[:size], order[size:]
            sides = a(first[members], size, length), b(second[members], size, length)
            pending.append((members, matched_pairs(self._recipe, *sides)))
        distances = np.empty((len(first), len(self.weights)), np.float32)
        for members, table in pending:
            distances[members] = np.asarray(table).T[: len(members)]
        return distances


def paired_distances(
    a: TokenList, b: TokenList, *, metric: Metric = LEVENSHTEIN, by_stream: bool = False
) -> Float[np.ndarray, "..."]:
    """The distance from each `a[i]` to `b[i]`; with `by_stream`, each stream's weighted share of it."""
    a, b = Tokens.of(a), Tokens.of(b)
    if len(a) != len(b):
        raise InputError(f"{len(a)} tokens cannot be paired with {len(b)}")
    pairs, everyone = Pairs(a, b, metric), np.arange(len(a))
    shares = pairs.by_stream(everyone, everyone) * pairs.weights
    return shares if by_stream else shares.sum(axis=1)
