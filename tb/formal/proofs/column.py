"""Column calibration: the test switches, and stopping it."""

from amaranth import Cat, Mux, Signal
from amaranth.lib import wiring
from msgspec.structs import replace

from unmura.hdl.column.backplane import ColumnBackplane
from unmura.hdl.column.block import ColumnBlock
from unmura.hdl.video.panel_takeover import PanelTakeover
from unmura.hdl.video.panel_timing import PanelTiming
from unmura.spec.column.layout import ColumnLayout
from unmura.spec.column.pins import pins
from unmura.spec.register_map import register_map

from ..breaks import Break
from ..configs import COLUMNS, COLUMNS_BY_FIXTURE
from ..inside import RAMS
from ..proof import proof
from ..rules import within

_ONE_SWITCH = "at most one test switch a line is closed"
_QUIET = "an abort lowers every pin in time"
_OPEN = "the switches are open while the chain shifts"
_DARK = "no row is scanned while the panel is lent"
_IDLE = "an abort returns every sequencer to idle in time"
#: Clocks between an abort command and the first in which the pins must be low, and in which `busy` must.
_PIN_CLOCKS, _BUSY_CLOCKS = 4, 14
#: What the results pass through. The handshakes with them stay, and may come at any time.
_ARITHMETIC = ("engine.accumulator", "engine.diagnosis", "engine.judge", "engine.store")
#: What chooses and loads the codes, on which no switch depends.
_CODES = ("engine.sweep.schedule", "engine.loader")


def _block(b, config, cut=()):
    block = ColumnBlock(config, register_map(config).bank("column"))
    inside = b.add("block", block, cut=(RAMS, *cut))
    regs = block.regs
    for name in ("settling", "conversion", "serial", "loading"):
        b.hint(getattr(regs, f"column_{name}").value, 0)
    for field in (regs.column_first.x, regs.column_first.colour, regs.column_mode.pairs_log2):
        b.hint(field, 0)
    b.hint(regs.column_command.abort, b.free("chance", 10).all())
    return block, inside


def _switches(b, config):
    layout = ColumnLayout.of(config)
    block, _ = _block(
        b, config, ("memory", "host", "engine.meter", "engine.table_writer", *_ARITHMETIC, *_CODES)
    )
    panel, core = ColumnBackplane(config), block.pins
    b.add("panel", panel)
    for pin in pins(layout):
        if pin.output and hasattr(panel, pin.name):
            b.m.d.comb += getattr(panel, pin.name).eq(getattr(core, pin.name))
    for line in range(layout.groups):
        closed = panel.test_switch.word_select(line, layout.positions)
        b.check(_ONE_SWITCH, closed & (closed - 1) == 0)
    # So no skew between the panel's flip-flops can close two, even for a moment.
    shifting = core.column_chain_clock | b.past(core.column_chain_clock)
    b.check(_OPEN, ~core.column_connect, when=shifting)
    steady = core.column_test_data == b.past(core.column_test_data)
    b.check("the chain's data is steady at its clock", steady, when=core.column_chain_clock)
    b.cover("the last column is connected", panel.test_switch[-1])
    b.cover("a second pass connects a column", panel.test_switch.any() & block.regs.column_status.second_pass)


@proof(
    Break(
        "the chain is filled with ones",
        "column.sequencer",
        "self.chain_data.eq(0), ",
        "",
        _ONE_SWITCH,
    ),
    Break(
        "the switch stays closed after a sweep",
        "column.sweep",
        "self.connect.eq(0), ",
        "",
        _OPEN,
    ),
    deep=True,
)
def column_switches(b):
    _switches(b, COLUMNS)


@proof(
    Break(
        "a switch stays closed in a reload",
        "column.calibrator",
        "sweep.connect & ~control.shifting",
        "sweep.connect",
        _OPEN,
    ),
    deep=True,
)
def column_single_chain(b):
    _switches(b, replace(COLUMNS, column=replace(COLUMNS.column, chain="single")))


@proof(
    Break("it is lent with a row on", "video.panel_takeover", " & ~self.scanning", "", _DARK),
    Break(
        "a test line is scanned",
        "video.panel_timing",
        "video.hsync & has_data & shown",
        "video.hsync & has_data",
        _DARK,
    ),
)
def column_takeover(b):
    lender, timing = PanelTakeover(COLUMNS.video), PanelTiming(COLUMNS.video.output_bits, holdable=True)
    b.add("lender", lender)
    b.add("timing", timing)
    wiring.connect(b.m, lender.video, timing.video)
    b.m.d.comb += [timing.hold.eq(lender.taken), lender.scanning.eq(timing.scanning)]
    b.check(_DARK, ~timing.panel.goe & ~timing.scanning, when=lender.test.granted)
    b.cover("a test line is latched", lender.test.sent & timing.panel.soe)


def _abort(b, config):
    block, inside = _block(b, config)
    command, busy = block.regs.column_command, block.regs.column_status.busy
    b.hint(command.start, b.free("rarely", 6).all())

    outputs = Cat(getattr(block.pins, pin.name) for pin in pins(ColumnLayout.of(config)) if pin.output)
    as_reset = inside.as_after_reset("engine")
    stopping = b.flag("stopping", set=command.abort & busy & ~as_reset, clear=as_reset)
    within(b, _IDLE, _PIN_CLOCKS, stopping)
    stopped = b.flag("stopped", set=command.abort & busy, clear=command.start & ~busy)
    waited = Signal(range(_BUSY_CLOCKS + 1))
    b.m.d.sync += waited.eq(Mux(stopped & ~(command.start & ~busy), waited + (waited != _BUSY_CLOCKS), 0))
    b.check(_QUIET, outputs == 0, when=waited >= _PIN_CLOCKS)
    b.check(_IDLE, ~busy, when=waited == _BUSY_CLOCKS)
    b.cover("an abort with a switch closed", command.abort & block.pins.column_connect)
    b.cover("an abort runs its course", waited == _BUSY_CLOCKS)


@proof(
    Break(
        "the engine is not stopped", "column.block", "ResetInserter(stop)", "ResetInserter(stop & 0)", _QUIET
    ),
    deep=True,
)
def column_abort(b):
    _abort(b, COLUMNS)


@proof(
    Break(
        "an abort is ignored under test",
        "column.block",
        "column_command.abort & calibrating",
        "column_command.abort & ~self.pins.column_testing",
        _IDLE,
    ),
    deep=True,
)
def column_abort_by_fixture(b):
    _abort(b, COLUMNS_BY_FIXTURE)
