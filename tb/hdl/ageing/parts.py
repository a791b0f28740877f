"""Several components side by side in one design, so that their benches share one compile."""

import cocotb
from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from tb.bench import clocked, start

bench = cocotb.test(timeout_time=10, timeout_unit="ms")


class SideBySide(wiring.Component):
    """Each part's ports have its name in front."""

    def __init__(self, **parts):
        self._parts = parts
        super().__init__({name: Out(part.signature) for name, part in parts.items()})

    def elaborate(self, platform):
        m = Module()
        for name, part in self._parts.items():
            m.submodules[name] = part
            wiring.connect(m, wiring.flipped(getattr(self, name)), part)
        return m


class Part:
    """One part of a `SideBySide`, which can stand in for `dut`."""

    def __init__(self, dut, name):
        self._dut, self._name, self.aclk = dut, name, dut.aclk

    def __getattr__(self, port):
        return getattr(self._dut, f"{self._name}_{port}")

    def values(self, *ports):
        return tuple(int(getattr(self, port).value) for port in ports)

    async def pulse(self, name, **inputs):
        await clocked(self, **{name: 1}, **inputs)
        await clocked(self, **{name: 0})

    async def until(self, port, limit=5000):
        for _ in range(limit):
            if getattr(self, port).value:
                return
            await clocked(self)
        raise AssertionError(f"{port} stayed low")


async def start_part(dut, name, unknown_while_idle=(), **inputs):
    await start(dut, unknown_while_idle)
    part = Part(dut, name)
    await clocked(part, **inputs)
    return part
