"""A Dask task for each tile of an image, however that image is chunked.

`dask.array.map_overlap` will not do: it gives every tile the same overlap, where one with a hole
needs more, and it cannot stream.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import dask.array as da
import dask.core
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

from otvr.layouts import Array
from otvr.tasks.images import Box, Window, as_image
from otvr.tasks.tiling.windows import Tile


def map_tiles(
    work: Callable[[Tile, Window], object],
    tiles: Sequence[Tile],
    named: Mapping[str, da.Array],
    streamed: bool,
) -> da.Array:
    """An array of objects: `work(tile, window)` for each tile. `named` has the window's arrays.

    Tasks share the chunks that they read, and what one has yet to use stays in memory: in a volume
    that can be a whole slab. If `streamed`, each task reads its own, and nothing waits.
    """
    name = f"otvr-tile-{tokenize(work, repr(tiles), named, streamed)}"
    arrays = [array.map_blocks(as_image, meta=np.empty(0, array.dtype)) for array in named.values()]
    source = f"source-{name}"
    tasks: dict[object, object] = {source: (partial(list, arrays),)} if streamed else {}
    for tile in tiles:
        if streamed:
            windows: object = (partial(_read_windows, tile.window), source)
        else:
            pieces, windows = _window_tasks(tile.window, arrays)
            tasks |= pieces
        tasks[name, *tile.index] = (partial(_as_chunk, work, tile, tuple(named)), windows)
    graph = HighLevelGraph.from_collections(name, tasks, [] if streamed else arrays)
    return da.Array(graph, name, [(1,) * (last + 1) for last in tiles[-1].index], object)


def _window_tasks(box: Box, arrays: Sequence[da.Array]) -> tuple[dict, list[tuple]]:
    """The tasks that cut a box's pieces out of the chunks, and for each array one to join them."""
    pieces, joins = {}, []
    for array in arrays:
        window = array[:, *box]
        if window.name != array.name:
            pieces.update(window.dask.layers[window.name])
        joins.append((np.block, window.__dask_keys__()))
    return pieces, joins


def _read_windows(box: Box, arrays: Sequence[da.Array]) -> list[Array]:
    """Run those tasks and all below them here, unseen by the scheduler."""
    pieces, joins = _window_tasks(box, arrays)
    graph = ChainMap({"windows": (list, joins)}, pieces, *(array.dask for array in arrays))
    return dask.core.get(cull(graph, "windows")[0], "windows")


def _as_chunk(
    work: Callable[[Tile, Window], object],
    tile: Tile,
    names: Sequence[str],
    windows: Sequence[Array],
) -> Array:
    chunk = np.empty((1,) * len(tile.index), object)
    chunk.fill(work(tile, Window(**dict(zip(names, windows, strict=True)))))
    return chunk
