"""A sweep: phases of stages, run over and over, compiled and fused wherever that is possible."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np

from otvr.kernels.cache import entry_point
from otvr.kernels.recording import Recording
from otvr.kernels.schedule import rounds
from otvr.kernels.source import kernel_source, padded_grid
from otvr.kernels.stage import Stage, run_plain, summed
from otvr.kernels.threads import Plan
from otvr.layouts import Array, Precision
from otvr.threads import thread_count

#: Grids with fewer pixels run on NumPy arrays, and so start at once.
COMPILED_PIXELS = 4096

# The pixels of one kernel call: enough to hide the call, few enough to stay in the cache.
_BLOCK_PIXELS = 8192
# The least pixel visits that are worth waking another thread for.
_THREAD_WORK = 2**18
# The seconds between two looks at Ctrl-C, and a high guess of those that a pixel takes in a phase.
_CALL_SECONDS, _PIXEL_SECONDS = 0.3, 5e-9
# The most phases that a slice goes through in one visit of the wavefront.
_DEPTH = 20

Totals: TypeAlias = dict[Stage, dict[str, float]]


def record(stage: Stage, dtype: Precision) -> Recording | None:
    """The recording of a stage, or None if it must run on whole arrays."""
    if not stage.pixelwise:
        return None
    try:
        return Recording(stage, dtype)
    except (TypeError, AttributeError, ValueError):
        # A fault in the body itself shows again, with its own message, when it runs on arrays.
        return None


class _Kernel:
    """A compiled stage, bound to its arrays."""

    def __init__(self, recording: Recording) -> None:
        self.recording, trace = recording, recording.trace
        self.grid = padded_grid(recording.layout.grid)
        address = entry_point(kernel_source(recording))
        self._constants = np.array(trace.constants, trace.dtype)
        self._sums = np.zeros((self.grid[0], len(recording.totals)))
        pointers = [self._constants.ctypes.data, self._sums.ctypes.data, *trace.planes]
        self._frame = np.array([*self.grid, *pointers, *recording.slots], np.int64)
        self.call = address, self._frame.ctypes.data

    def take_totals(self) -> dict[str, float]:
        if not self.recording.totals:
            return {}
        layout = self.recording.layout
        sums = self._sums.sum(axis=0) * (layout.weight if layout.uniform else 1.0)
        self._sums.fill(0)
        return dict(zip(self.recording.totals, sums.tolist(), strict=True))


class Sweep:
    """Runs phases in order. The stages of a phase run side by side if they are independent."""

    def __init__(self, phases: Sequence[Sequence[Stage]], dtype: Precision, compiled: bool):
        self._phases = tuple(tuple(phase) for phase in phases)
        stages = [stage for phase in phases for stage in phase]
        recordings = {stage: record(stage, dtype) for stage in stages if compiled}
        self._kernels = {stage: _Kernel(r) for stage, r in recordings.items() if r is not None}
        kernels = list(self._kernels.values())
        self._fused = (
            len(kernels) == len(stages)
            and len({kernel.grid for kernel in kernels}) == 1
            and not any(kernel.recording.buffers for kernel in kernels)
            and not any(
                self._kernels[a].recording.overwrites(self._kernels[b].recording)
                for phase in phases
                for a, b in itertools.permutations(phase, 2)
            )
        )
        self._scalars = max((slot + 1 for k in kernels for slot in k.recording.slots), default=0)
        self._threads = thread_count() if kernels else 1
        rows = max((len(k.recording.gathers) * k.grid[-1] for k in kernels), default=0)
        self._scratch = [aligned((rows + 1,), dtype) for _ in range(self._threads)]
        self._phase_seconds = _PIXEL_SECONDS * sum(k.recording.layout.pixels for k in kernels)
        self._plans: dict[Hashable, tuple[int, Plan]] = {}

    def repeat(self, count: int) -> None:
        """Run `count` times, for stages that take no scalars."""
        self.run(np.zeros((count, 0)))

    def run(self, table: Array, stop_after: int | None = None) -> Totals:
        """Run once for each row of scalars in `table`, the last time up to phase `stop_after`.

        Totals are those of a table of one row.
        """
        table = np.ascontiguousarray(table, np.float64)
        if table.ndim != 2 or table.shape[1] < self._scalars:
            raise ValueError(
                f"The stages read {self._scalars} scalars in each iteration, so their table needs "
                f"that many columns, but it has shape {table.shape}."
            )
        phases, totals = self._phases, {}
        count = len(table) * len(phases)
        count -= 0 if stop_after is None else len(phases) - 1 - stop_after
        done, rows = 0, table.tolist()
        while done < count:
            row, start = divmod(done, len(phases))
            if self._fused:
                done += self._launch(phases, start, count - done, table[row:])
                continue
            for stage in phases[start]:
                if stage in self._kernels:
                    for buffer, products in self._kernels[stage].recording.buffers:
                        np.copyto(buffer, summed(products))
                    self._launch(((stage,),), 0, 1, table[row:])
                else:
                    totals[stage] = run_plain(stage, rows[row])
            done += 1
        return totals | {stage: kernel.take_totals() for stage, kernel in self._kernels.items()}

    def _launch(
        self, phases: tuple[tuple[Stage, ...], ...], start: int, most: int, table: Array
    ) -> int:
        """Run up to `most` phases from number `start` on, and return how many ran."""
        deepest = max(1, min(_DEPTH, int(_CALL_SECONDS / self._phase_seconds)))
        key = phases, start, most, deepest, table.shape[1]
        if key not in self._plans:
            self._plans[key] = self._plan(*key)
        depth, plan = self._plans[key]
        began = time.perf_counter()
        plan.run(table)
        self._phase_seconds = max(time.perf_counter() - began, 1e-6) / depth
        return depth

    def _plan(
        self, phases: tuple[tuple[Stage, ...], ...], start: int, most: int, deepest: int, width: int
    ) -> tuple[int, Plan]:
        kernels = [[self._kernels[stage] for stage in phase] for phase in phases]
        every = [kernel for phase in kernels for kernel in phase]
        slices, layout = every[0].grid[0], every[0].recording.layout
        reach = max(kernel.recording.reach for kernel in every) if slices > 1 else 0
        work = layout.pixels * len(every) // len(phases)
        depth = min(most, deepest)
        bands = max(1, min(self._threads, depth * work // _THREAD_WORK, slices // (2 * reach + 1)))
        if reach:
            depth = min(depth, slices // bands // (2 * reach) + 1)
        # Equal shares, so that no short call is left at the end.
        depth = -(-most // -(-most // depth))
        block = max(1, _BLOCK_PIXELS * slices // layout.pixels)

        steps = (divmod(start + k, len(phases)) for k in range(depth))
        calls = [[(*k.call, 8 * width * row) for k in kernels[phase]] for row, phase in steps]
        return depth, Plan(calls, rounds(slices, depth, reach, bands, block), self._scratch)


def aligned(shape: tuple[int, ...], dtype: Precision, values: Array | float = 0) -> Array:
    """A new array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    array = memory[start : start + size].view(dtype).reshape(shape)
    # Zeros are written too: a fresh page that a kernel reads before it writes would fault twice.
    array[...] = values
    return array
