"""How much memory a solve needs, and how much there is."""

import math
from dataclasses import replace
from pathlib import Path

from otvr.io.picture import Picture
from otvr.tasks.frame import Frame
from otvr.tasks.request import make_request
from otvr.tasks.tiling import footprint

from .layout import Layout
from .options import parse_size
from .order import Order

# Below this nobody is short of memory, and asking the system would cost an import.
_SURELY_FREE = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def bytes_per_pixel(picture: Picture, layout: Layout, order: Order) -> int:
    """What a solve takes for each pixel of a frame, from above."""
    options = order.options
    shape = (layout.channels, *layout.grid)
    request = make_request(
        order.task,
        options.declared,
        Frame(shape, picture.dtype, channel_axis=0, has_alpha=False),
        options.weights(),
        kernel=None,
        sigma=None,
        rule="auto",
        data_range=None,
        spacing=None,
        boundary="neumann",
        solver=options.solver,
        tol=options.tol,
        max_iter=None,
    )
    request = replace(request, boundary=options.boundary or "open")
    return footprint.bytes_per_pixel(request, blurred=order.kernel is not None)


def needed(picture: Picture, layout: Layout, order: Order) -> int:
    """The bytes for one frame's solve, with the whole input and output beside it."""
    stored = 2 * math.prod(picture.shape) * picture.dtype.itemsize
    return stored + math.prod(layout.grid) * bytes_per_pixel(picture, layout, order)


def allowed(order: Order, wanted: int) -> int:
    """The limit in bytes: `--memory-limit`, or most of what is free."""
    if order.options.memory_limit is not None:
        return parse_size(order.options.memory_limit)
    if wanted <= _SURELY_FREE:
        return _SURELY_FREE
    import psutil

    free = psutil.virtual_memory().available
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            free = min(free, int(text))
    return int(0.8 * free)


def readable(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
