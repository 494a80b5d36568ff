"""A sweep: phases of stages, run over and over, compiled and fused wherever that is possible."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from otvr.kernels.program import Input
from otvr.kernels.recording import Recording
from otvr.kernels.stage import Stage, run_plain, summed
from otvr.layouts import Array, Precision
from otvr.native import driver
from otvr.native.machine import compiled
from otvr.native.memory import reuse_freed_arrays
from otvr.native.schedule import wavefront
from otvr.threads import thread_count

# These numbers are conventions. They change the speed, and no result.
# The pixels of one kernel call: enough to hide the call, few enough to stay in the cache.
_BLOCK_PIXELS = 4096
# The least pixel visits that are worth waking another thread for.
_THREAD_WORK = 2**16
# The longest call of the driver, during which Ctrl-C must wait, and a high first guess at the
# seconds that a pixel takes in a stage.
_CALL_SECONDS, _PIXEL_SECONDS = 0.6, 2e-9
# The most kernels that a slice goes through in one visit of the wavefront.
_DEPTH = 32

_Totals: TypeAlias = dict[Stage, dict[str, float]]


def record(stages: Sequence[Stage], dtype: Precision) -> Recording | None:
    """The recording of some stages, or None if they cannot run as one compiled loop."""
    if not all(s.pixelwise and s.layout.grid == stages[0].layout.grid for s in stages):
        return None
    try:
        return Recording(stages, dtype)
    except (TypeError, AttributeError, ValueError):
        # A fault in the body itself shows again, with its own message, when it runs on arrays.
        return None


def loops(phase: Sequence[Stage], dtype: Precision) -> Iterator[Recording | Stage]:
    """A phase as one recording, or else stage by stage. A stage that has none is left as it is."""
    if len(phase) > 1 and (together := record(phase, dtype)):
        yield together
    else:
        yield from (record([stage], dtype) or stage for stage in phase)


class _Kernel:
    """A compiled recording, bound to its arrays."""

    def __init__(self, recording: Recording) -> None:
        from otvr.kernels.emitter import emit

        reuse_freed_arrays()
        self.recording, trace = recording, recording.trace
        # A signal is an image of one row.
        self.grid = recording.grid if len(recording.grid) > 1 else (1, *recording.grid)
        self._constants = np.array(trace.constants, trace.dtype)
        self._sums = np.zeros((self.grid[0], len(recording.totals)))
        addresses = self._constants.ctypes.data, self._sums.ctypes.data, *trace.planes
        self._frame = np.array([*self.grid, *addresses], np.int64)
        #: The addresses of the code and of its frame, as the driver takes them.
        self.call = compiled(emit, recording.program), self._frame.ctypes.data
        inputs = (each for each in trace.instructions if isinstance(each, Input))
        self.scalars = max((each.number + 1 for each in inputs if each.kind == "scalar"), default=0)

    def take_totals(self) -> _Totals:
        totals: _Totals = {stage: {} for stage in self.recording.stages}
        if self.recording.totals:
            sums = self._sums.sum(axis=0).tolist()
            self._sums.fill(0)
            for (stage, name), value in zip(self.recording.totals, sums, strict=True):
                totals[stage][name] = value * (stage.layout.weight if stage.layout.uniform else 1)
        return totals


class Sweep:
    """Runs phases in order. The stages of a phase share one loop if they are independent."""

    def __init__(self, phases: Sequence[Sequence[Stage]], dtype: Precision, compiled: bool) -> None:
        found = [list(loops(phase, dtype) if compiled else phase) for phase in phases]
        self._ends = list(itertools.accumulate(map(len, found)))
        self._steps = [
            _Kernel(step) if isinstance(step, Recording) else step
            for step in itertools.chain(*found)
        ]
        self._kernels = kernels = [step for step in self._steps if isinstance(step, _Kernel)]
        self._fused = (
            len(kernels) == len(self._steps)
            and len({kernel.grid for kernel in kernels}) == 1
            and not any(kernel.recording.buffers for kernel in kernels)
        )
        self._scalars = max((kernel.scalars for kernel in kernels), default=0)
        self._threads = thread_count() if kernels else 1
        work = (math.prod(k.grid) * len(k.recording.stages) for k in kernels)
        self._step_seconds = _PIXEL_SECONDS * max(work, default=0)
        #: The driver's lists of calls, by their first kernel and the width of the table.
        self._calls: dict[tuple[_Kernel, int], Array] = {}

    def repeat(self, count: int) -> None:
        """Run `count` times, for stages that take no scalars."""
        self.run(np.zeros((count, 0)))

    def run(self, table: Array, stop_after: int | None = None) -> _Totals:
        """Run once for each row of scalars in `table`, the last time up to phase `stop_after`.

        _Totals are those of a table of one row.
        """
        table = np.ascontiguousarray(table, np.float64)
        if table.ndim != 2 or table.shape[1] < self._scalars:
            raise ValueError(
                f"The stages read {self._scalars} scalars in each iteration, so their table needs "
                f"that many columns, but it has shape {table.shape}."
            )
        steps, totals, done = self._steps, {}, 0
        count = len(table) * len(steps)
        count -= 0 if stop_after is None else len(steps) - self._ends[stop_after]
        while done < count:
            row, start = divmod(done, len(steps))
            if self._fused:
                done += self._launch(self._kernels, start, count - done, table[row:])
                continue
            if isinstance(step := steps[start], Stage):
                totals[step] = run_plain(step, table[row].tolist())
            else:
                for buffer, products in step.recording.buffers:
                    np.copyto(buffer, summed(products))
                self._launch([step], 0, 1, table[row:])
            done += 1
        for kernel in self._kernels:
            totals |= kernel.take_totals()
        return totals

    def _launch(self, kernels: list[_Kernel], start: int, most: int, table: Array) -> int:
        """Run up to `most` kernels in turn from number `start` on, and return how many ran."""
        slices, pixels = kernels[0].grid[0], math.prod(kernels[0].grid)
        reach = max(kernel.recording.reach for kernel in kernels) if slices > 1 else 0
        depth = max(1, min(most, _DEPTH, int(_CALL_SECONDS / self._step_seconds)))
        work = depth * pixels // _THREAD_WORK
        threads = min(self._threads, work, slices // (2 * reach + 1)) or 1
        if reach:
            depth = min(depth, slices // threads // (2 * reach) + 1)
        # Equal shares, so that no short call is left at the end.
        depth = -(-most // -(-most // depth))
        schedule = wavefront(slices, depth, reach, threads, _BLOCK_PIXELS * slices // pixels or 1)
        if (key := (kernels[0], table.shape[1])) not in self._calls:
            rows = range(_DEPTH // len(kernels) + 2 if self._fused else 1)
            calls = [(*k.call, 8 * table.shape[1] * row) for row in rows for k in kernels]
            self._calls[key] = np.array(calls, np.int64)
        began = time.perf_counter()
        driver.run(schedule, threads, self._calls[key][start:].ctypes.data, table.ctypes.data)
        self._step_seconds = max(time.perf_counter() - began, 1e-6) / depth
        return depth
