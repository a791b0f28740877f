"""Slots of NOR flash whose power can be cut, and the core's memory, as the C driver's storage."""

import ctypes
from ctypes import CFUNCTYPE, c_int, c_size_t, c_uint, c_uint32, c_void_p

import numpy as np

from tb.kit.c_driver import structure

_ERASE = CFUNCTYPE(c_int, c_void_p, c_uint)
_SLOT = CFUNCTYPE(c_int, c_void_p, c_uint, c_uint32, c_void_p, c_size_t)
_MEMORY = CFUNCTYPE(c_int, c_void_p, c_uint32, c_void_p, c_size_t)
Storage = structure(
    (_ERASE, "erase"),
    (_SLOT, "write read"),
    (_MEMORY, "read_memory write_memory"),
    (c_uint32, "slot_bytes"),
    (c_void_p, "context"),
)
PAGE = 256


class Flash:
    """After `operations_left` erases and writes, the next is torn and the rest fail. `worn` drops one bit."""

    def __init__(self, driver, rng, slots=2, sized_by="slot_bytes"):
        size = c_uint32()
        assert driver.call(sized_by, size) == "OK"
        self.slots = np.full((slots, size.value), 0xFF, np.uint8)
        self.operations_left, self.worn, self.reads_left = float("inf"), False, float("inf")
        self._core, self._rng = driver.core, rng
        kinds = _ERASE, _SLOT, _SLOT, _MEMORY, _MEMORY
        functions = self._erase, self._write, self._read, self._read_memory, self._write_memory
        callbacks = (kind(driver.callback(each)) for kind, each in zip(kinds, functions, strict=True))
        self.storage = Storage(*callbacks, size.value)

    def contents(self):
        return [slot.tobytes() for slot in self.slots]

    def put(self, number, data):
        self.slots[number] = np.frombuffer(data.ljust(self.slots.shape[1], b"\xff"), np.uint8)

    def _become(self, cells, wanted):
        self.operations_left -= 1
        if self.operations_left >= 0:
            cells[:] = wanted
        elif self.operations_left == -1:
            cells ^= (cells ^ wanted) & self._rng.integers(0, 256, len(cells), np.uint8)
        return self.operations_left < 0

    def _erase(self, slot):
        return self._become(self.slots[slot], 0xFF)

    def _write(self, slot, offset, data, size):
        cells = self.slots[slot, offset : offset + size]
        assert offset % PAGE == 0 and size == len(cells) == PAGE and (cells == 0xFF).all()
        wanted = np.frombuffer(ctypes.string_at(data, size), np.uint8).copy()
        wanted[7] ^= self.worn and offset == PAGE
        return self._become(cells, wanted)

    def _read(self, slot, offset, data, size):
        assert offset + size <= self.slots.shape[1]
        ctypes.memmove(data, self.slots[slot, offset:].ctypes.data, size)
        self.reads_left -= 1
        return self.reads_left < 0

    def _read_memory(self, address, data, size):
        ctypes.memmove(data, self._memory(address, size), size)

    def _write_memory(self, address, data, size):
        ctypes.memmove(self._memory(address, size), data, size)

    def _memory(self, address, size):
        start = address - self._core.config.memory.base_address
        assert 0 <= start <= self._core.memory.size - size
        return self._core.memory[start:].ctypes.data
