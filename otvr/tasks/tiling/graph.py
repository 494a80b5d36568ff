"""A Dask graph with a task for each tile of an image, however that image is chunked."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import dask.array as da
import dask.core
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull
from numpy.typing import DTypeLike

from otvr.layouts import Array
from otvr.tasks.images import Box, as_image
from otvr.tasks.tiling.windows import Chunks, Tile, spans

Key: TypeAlias = tuple[Hashable, ...]
Task: TypeAlias = tuple[object, ...]  # as Dask writes one: a function, and then its inputs


class Graph:
    """One layer of tasks on `(channels, *grid)` values and their mask, named after its `purpose`.

    Tasks share the chunks that they read, and what one has yet to use stays in memory: in a volume
    that can be a whole slab. If `streamed`, each task reads its own, and nothing waits.
    """

    def __init__(
        self, values: da.Array, known: da.Array | None, streamed: bool, purpose: object
    ) -> None:
        self.values, self._token = values, tokenize(values, known, streamed, purpose)
        self._sources = [values] if known is None else [values, known]
        self._spans = [list(map(spans, source.chunks)) for source in self._sources]
        self._tasks: dict[Key, Task] = {}
        self._culled: dict[Key, dict[Key, Task]] = {}
        self._recipes = [dict(source.__dask_graph__()) for source in self._sources if streamed]

    def add(self, step: str, index: Sequence[int], *task: object) -> Key:
        """A task: a function, and inputs that are keys, lists of keys, tasks or None."""
        key = (self._name(step), *index)
        self._tasks[key] = task
        return key

    def map(self, step: str, work: Callable[..., object], tiles: Sequence[Tile]) -> list[Key]:
        """For each tile the task `work(tile, values, known)`, with the arrays of its window."""
        return [
            self.add(step, t.index, partial(work, t), *(self._window(k, t.window) for k in (0, 1)))
            for t in tiles
        ]

    def array(
        self, step: str, chunks: Chunks, dtype: DTypeLike, tasks: Mapping[tuple[int, ...], Task]
    ) -> da.Array:
        """An array on top of the layer, from a task for each index of a chunk."""
        name, below = self._name(step), self._layered()
        layers = {**below.layers, name: {(name, *index): task for index, task in tasks.items()}}
        graph = HighLevelGraph(layers, {**below.dependencies, name: {self._name("layer")}})
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def compute(self, *keys: list[Key]) -> list[list[Any]]:
        key = self.add("gather", (), list, list(keys))
        return Delayed(key, self._layered(), layer=self._name("layer")).compute()

    def _name(self, step: str) -> str:
        return f"otvr-{step}-{self._token}"

    def _layered(self) -> HighLevelGraph:
        below = [] if self._recipes else self._sources
        return HighLevelGraph.from_collections(self._name("layer"), self._tasks, below)

    def _window(self, number: int, box: Box) -> Task | None:
        """The task that gives all channels in a box of the source with that number, if any.

        Each piece is cut by a task of its own, so a chunk can go while its rim is still awaited.
        """
        if number >= len(self._sources):
            return None
        source = self._sources[number]
        pairs = zip(self._spans[number], (slice(0, len(source)), *box), strict=True)
        axes, pieces = [_meeting(*pair) for pair in pairs], list[Key | Task]()
        for piece in itertools.product(*axes):
            chunk, starts, stops, whole = zip(*piece, strict=True)
            key, cut = (source.name, *chunk), partial(_cut, tuple(map(slice, starts, stops)))
            if self._recipes:
                if key not in self._culled:
                    self._culled[key], _ = cull(self._recipes[number], [key])
                pieces.append((partial(_afresh, self._culled[key], key, cut),))
            elif all(whole):
                pieces.append(key)
            else:
                pieces.append(self.add("piece", (number, *chunk, *starts, *stops), cut, key))
        return partial(_join, tuple(map(len, axes))), pieces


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


def _afresh(recipe: dict[Key, Task], key: Key, cut: Callable[[Array], Array]) -> Array:
    return cut(dask.core.get(recipe, [key])[0])


def _cut(box: Box, chunk: Array) -> Array:
    return as_image(chunk[box]).copy()


def _join(counts: tuple[int, ...], pieces: list[Array]) -> Array:
    nested: list[Any] = [as_image(piece) for piece in pieces]
    if len(nested) == 1:
        return nested[0]
    for count in counts[:0:-1]:
        nested = [nested[k : k + count] for k in range(0, len(nested), count)]
    return np.block(nested)
