"""A Dask graph whose tasks take any box of an array, however that array is chunked."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import dask.array as da
import dask.core
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

from otvr.layouts import Array
from otvr.tasks.frame import as_image

Box: TypeAlias = tuple[Any, ...]  # a slice for each axis
Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Key: TypeAlias = tuple[Any, ...]


def spans(sizes: Sequence[int]) -> list[slice]:
    """Where each chunk of an axis lies."""
    edges = itertools.accumulate(map(int, sizes), initial=0)
    return [slice(a, b) for a, b in itertools.pairwise(edges)]


def boxes_of(chunks: Chunks) -> list[Box]:
    """Where each chunk that is not empty lies."""
    axes = [[span for span in spans(sizes) if span.stop > span.start] for sizes in chunks]
    return list(itertools.product(*axes))


class Graph:
    """One layer of tasks on top of some Dask arrays.

    Tasks share the chunks that they read, and what one has yet to use stays in memory: in a volume
    that can be a whole slab. If `streamed`, each task reads its own, and nothing waits.
    """

    def __init__(self, token: str, *sources: da.Array | None, streamed: bool = False) -> None:
        self._token = token
        self._sources = [source for source in sources if source is not None]
        self._spans = {source.name: list(map(spans, source.chunks)) for source in self._sources}
        self._tasks: dict[Key, Any] = {}
        self._culled: dict[Key, dict[Key, Any]] = {}
        self._recipes = {s.name: dict(s.__dask_graph__()) for s in self._sources if streamed}

    def name(self, step: str) -> str:
        return f"otvr-{step}-{self._token}"

    def add(self, step: str, index: Sequence[int], work: Callable[..., Any], *inputs: Any) -> Key:
        """A task. Its inputs are keys, lists of keys, windows or None."""
        key = (self.name(step), *index)
        self._tasks[key] = (work, *inputs)
        return key

    def window(self, source: da.Array | None, box: Box) -> Any:
        """The input of a task that wants `source[box]`.

        Each piece is cut by a task of its own, so a chunk can go while its rim is still awaited.
        """
        if source is None:
            return None
        number = [each.name for each in self._sources].index(source.name)
        axes = [_meeting(*pair) for pair in zip(self._spans[source.name], box, strict=True)]
        pieces: list[Any] = []
        for piece in itertools.product(*axes):
            chunk, starts, stops, whole = zip(*piece, strict=True)
            key: Key = (source.name, *chunk)
            cut = partial(_cut, tuple(map(slice, starts, stops)))
            if self._recipes:
                if key not in self._culled:
                    self._culled[key], _ = cull(self._recipes[source.name], [key])
                pieces.append((partial(_afresh, self._culled[key], key, cut),))
                continue
            if not all(whole):
                key = self.add("piece", (number, *chunk, *starts, *stops), cut, key)
            pieces.append(key)
        return partial(_join, tuple(map(len, axes))), pieces

    def array(self, step: str, chunks: Chunks, dtype: Any, keys: dict[Key, Any]) -> da.Array:
        """An array on top of the layer, from a task for each index of a chunk."""
        name = self.name(step)
        below = self._layered()
        layers = {**below.layers, name: {(name, *index): task for index, task in keys.items()}}
        graph = HighLevelGraph(layers, {**below.dependencies, name: {self.name("layer")}})
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def compute(self, key: Key) -> Any:
        return Delayed(key, self._layered(), layer=self.name("layer")).compute()

    def _layered(self) -> HighLevelGraph:
        below = [] if self._recipes else self._sources
        return HighLevelGraph.from_collections(self.name("layer"), self._tasks, below)


def _meeting(chunks: list[slice], span: slice) -> list[tuple[int, int, int, bool]]:
    """The chunks of an axis that meet a span: number, start and stop within, and if that is all."""
    found = []
    for k in range(bisect.bisect_right(chunks, span.start, key=lambda c: c.stop), len(chunks)):
        first, end = chunks[k].start, chunks[k].stop
        if first >= span.stop:
            break
        start, stop = max(first, span.start), min(end, span.stop)
        found.append((k, start - first, stop - first, stop - start == end - first))
    return found


def _afresh(recipe: dict[Key, Any], key: Key, cut: Callable[[Any], Array]) -> Array:
    return cut(dask.core.get(recipe, [key])[0])


def _cut(box: Box, chunk: Any) -> Array:
    return as_image(chunk[box]).copy()


def _join(counts: tuple[int, ...], pieces: list[Any]) -> Array:
    nested: list[Any] = [as_image(piece) for piece in pieces]
    if len(nested) == 1:
        return nested[0]
    for count in counts[:0:-1]:
        nested = [nested[k : k + count] for k in range(0, len(nested), count)]
    return np.block(nested)
