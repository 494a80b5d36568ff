"""The processors that kernels are tested for, and arrays that lie against unreadable memory."""

import ctypes
import math
import mmap
import os

import numpy as np
import pytest

from otvr.native import machine
from otvr.native.machine import Processor


class Widened(Processor):
    """Vectors as long as AVX-512's, which LLVM splits among the registers that there are."""

    vector_bytes = 64


def executable():
    """A processor for each vector width, all of which run on this one."""
    host = machine.host()
    found = {host.vector_bytes: host}
    if host.is_x86:
        found[16] = Processor(host.triple, "x86-64", "")
    if host.vector_bytes == 64:
        found[32] = Processor(host.triple, "haswell", "+avx")
    found.setdefault(64, Widened(host.triple, host.name, host.features + ","))
    return [pytest.param(found[size], id=f"{size} bytes") for size in sorted(found)]


def guarded(values, at_end):
    """A copy whose last or first byte lies next to a page that ends the process if touched."""
    if os.name != "posix":
        return values.copy()
    page, size = mmap.PAGESIZE, values.nbytes
    room = math.ceil(size / page) * page
    memory = np.frombuffer(mmap.mmap(-1, room + 2 * page), np.uint8)
    for start in 0, page + room:
        address = ctypes.c_void_p(memory[start:].ctypes.data)
        assert ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(page), 0) == 0
    start = page + (room - size if at_end else 0)
    copy = memory[start : start + size].view(values.dtype).reshape(values.shape)
    copy[...] = values
    return copy
