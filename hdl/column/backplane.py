"""The digital circuits on the panel's side of the serial pins. They run on those pins' clocks."""

from amaranth import Cat, ClockDomain, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ...spec.column.layout import ColumnLayout
from ...spec.column.pins import pins
from ...spec.config import Config


def _clock_domain(m: Module, name: str, clock: Value, alive: Value | None = None) -> None:
    """A domain on a pin's rising edge. It is held in reset, with no need of a clock, while `alive` is low."""
    domain = ClockDomain(name, local=True, async_reset=alive is not None, reset_less=alive is None)
    m.domains += domain
    m.d.comb += domain.clk.eq(clock)
    if alive is not None:
        m.d.comb += domain.rst.eq(~alive)


class SwitchChain(wiring.Component):
    """The test-switch and commutation shift register.

    `data` enters the switches' stages on `clock`, and the commutation stage on `swap_clock`, so swapping
    leaves the walking 1 where it is. `switches` are open unless `connect` is high.
    """

    def __init__(self, positions: int) -> None:
        inputs = {name: In(1) for name in ("testing", "data", "clock", "swap_clock", "connect")}
        super().__init__({**inputs, "switches": Out(positions), "swapped": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        _clock_domain(m, "shift", self.clock, self.testing)
        _clock_domain(m, "swap", self.swap_clock, self.testing)
        stages = Signal.like(self.switches, name="stages")
        m.d.shift += stages.eq(Cat(self.data, stages))
        m.d.swap += self.swapped.eq(self.data)
        m.d.comb += self.switches.eq(Mux(self.connect, stages, 0))
        return m


class DriverChain(wiring.Component):
    """The driver-switch shift register. Outside a test every driver is connected, to show the picture."""

    def __init__(self, positions: int) -> None:
        inputs = {name: In(1) for name in ("testing", "data", "clock", "chosen", "others")}
        super().__init__({**inputs, "switches": Out(positions)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        _clock_domain(m, "shift", self.clock, self.testing)
        stages = Signal.like(self.switches, name="stages")
        m.d.shift += stages.eq(Cat(self.data, stages))
        under_test = Mux(self.chosen, stages, 0) | Mux(self.others, ~stages, 0)
        m.d.comb += self.switches.eq(Mux(self.testing, under_test, -1))
        return m


class ResultChain(wiring.Component):
    """The result registers. On `clock` they take `words` if `load` is high, and else shift towards `data`."""

    def __init__(self, layout: ColumnLayout) -> None:
        words = data.ArrayLayout(layout.result_bits, layout.groups)
        super().__init__({"clock": In(1), "load": In(1), "words": In(words), "data": Out(layout.result_pins)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        _clock_domain(m, "shift", self.clock)
        stages = Signal(len(self.words.as_value()))
        m.d.shift += stages.eq(Mux(self.load, self.words, stages[len(self.data) :]))
        m.d.comb += self.data.eq(stages)
        return m


class ColumnBackplane(wiring.Component):
    """All three shift registers, with the core's pins under the core's names.

    `test_switch` and `driver_switch` have a bit for each column. `swapped` crosses every comparator's inputs.
    `answer` holds each comparator's result, line 0 lowest, and `answered` says that it is new and complete.
    """

    _WIRING = (
        ("switches", "testing", "testing"),
        ("switches", "data", "test_data"),
        ("switches", "clock", "chain_clock"),
        ("switches", "swap_clock", "swap_clock"),
        ("switches", "connect", "connect"),
        ("drivers", "testing", "testing"),
        ("drivers", "data", "driver_data"),
        ("drivers", "clock", "chain_clock"),
        ("drivers", "chosen", "drive_chosen"),
        ("drivers", "others", "drive_others"),
        ("results", "clock", "result_clock"),
        ("results", "load", "convert"),
    )

    def __init__(self, config: Config) -> None:
        self._layout = layout = ColumnLayout.of(config)
        used = {f"column_{pin}" for _, _, pin in self._WIRING}
        super().__init__(
            {
                **{pin.name: In(pin.width) for pin in pins(layout) if pin.name in used},
                "column_result": Out(layout.result_pins),
                "test_switch": Out(layout.columns),
                "driver_switch": Out(layout.columns),
                "swapped": Out(1),
                "answer": In((layout.result_bits - 1) * layout.groups),
                "answered": In(layout.groups),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        layout = self._layout
        m.submodules.switches = switches = SwitchChain(layout.positions)
        m.submodules.drivers = drivers = DriverChain(layout.positions)
        m.submodules.results = results = ResultChain(layout)
        for part, member, pin in self._WIRING:
            m.d.comb += getattr(m.submodules[part], member).eq(getattr(self, f"column_{pin}"))
        for line in range(layout.groups):
            answer = self.answer.word_select(line, layout.result_bits - 1)
            m.d.comb += results.words[line].eq(Cat(answer, self.answered[line]))
        m.d.comb += [
            self.test_switch.eq(switches.switches.replicate(layout.groups)),
            self.driver_switch.eq(drivers.switches.replicate(layout.groups)),
            self.swapped.eq(switches.swapped),
            self.column_result.eq(results.data),
        ]
        return m
