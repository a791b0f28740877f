"""Commutation control."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...spec.column.config import SERIAL_BITS
from .ports import TASK
from .timing import Pulse


class CommutationControl(wiring.Component):
    """Makes the panel's commutation bit equal `swapped`, with one pulse of `clock` if it is not already.

    `data` is low at other times, so it can share the test chain's pin. The bit is 0 while `testing` is low.
    """

    def __init__(self) -> None:
        inputs = {"testing": In(1), "swapped": In(1), "half": In(SERIAL_BITS)}
        super().__init__({**TASK, **inputs, "data": Out(1), "clock": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.pulse = pulse = Pulse()
        held = Signal()
        with m.If(pulse.done):
            m.d.sync += [held.eq(self.swapped), pulse.request.eq(0)]
        with m.Elif(self.request & (held != self.swapped)):
            m.d.sync += pulse.request.eq(1)
        with m.If(~self.testing):
            m.d.sync += held.eq(0)
        m.d.comb += [
            pulse.half.eq(self.half),
            self.clock.eq(pulse.pin),
            self.data.eq(pulse.request & self.swapped),
            self.done.eq(self.request & (held == self.swapped)),
        ]
        return m
