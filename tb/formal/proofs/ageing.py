"""Sensing the test patches, and stopping the ageing block."""

from amaranth import Cat, Mux, Signal

from unmura.hdl.ageing.block import AgeingBlock
from unmura.hdl.ageing.sequencer import SenseSequencer
from unmura.hdl.ageing.stress_counter import StressCounter
from unmura.hdl.ageing.supervisor import Supervisor
from unmura.hdl.stream.pipeline import SLOT
from unmura.spec.ageing.config import AgeingLayout
from unmura.spec.config import Config
from unmura.spec.register_map import register_map

from ..breaks import Break
from ..configs import EVERY_BLOCK, ageing, mono
from ..inside import RAMS
from ..proof import proof
from ..rules import slot_rules, within

_APART = "REF and SAM are never on together"
_SCAN_OFF = "SCAN is off while a patch is sensed"


@proof(
    Break("REF stays on", "ageing.sequencer", "pins.ref.eq(precharge)", "pins.ref.eq(connected)", _APART),
    quick=True,
)
def sense_switches(b):
    sequencer = SenseSequencer(site_bits=2, adc_bits=8)
    b.add("sequencer", sequencer)
    pins = sequencer.pins
    b.check(_APART, ~(pins.ref & pins.sam))
    b.check("a clock lies between them", ~(pins.ref & b.past(pins.sam)) & ~(pins.sam & b.past(pins.ref)))
    b.check("the site holds while it is connected", pins.site == b.past(pins.site), when=pins.sen)
    b.cover("a reading succeeds", sequencer.done & ~sequencer.failed & b.flag("charged", set=pins.ref))
    b.cover("a reading starts again", pins.ref & b.flag("sampled", set=pins.sam, clear=sequencer.done))


@proof(
    Break(
        "cancel is ignored",
        "ageing.sequencer",
        "m.If(self.cancel)",
        "m.If(self.cancel & 0)",
        "cancel opens the switches in two clocks",
    ),
    Break(
        "a silent ADC is waited for",
        "ageing.sequencer",
        "m.Elif(over)",
        "m.Elif(over & 0)",
        "a cancelled reading ends in time",
    ),
    quick=True,
)
def sense_abort(b):
    sequencer, longest = SenseSequencer(site_bits=2, adc_bits=8), 15
    b.add("sequencer", sequencer)
    pins, cancel = sequencer.pins, sequencer.cancel
    b.assume("the ADC's timeout is short", sequencer.times.timeout <= longest)
    reading = b.flag("reading", set=sequencer.start, clear=sequencer.done)
    switches = Cat(pins.ref, pins.sen, pins.sam)
    b.check("cancel opens the switches in two clocks", switches == 0, when=b.past(cancel, 2))
    # A conversion that has begun is let finish.
    within(b, "a cancelled reading ends in time", longest + 1, reading & cancel & ~sequencer.done)
    b.check("only a reading ends", reading, when=sequencer.done)
    b.cover("a reading is cut in its last phase", sequencer.cut & pins.sam)


@proof(
    Break(
        "sensing does not wait for the blank section",
        "ageing.block",
        "sequencer.blank.eq(blank)",
        "sequencer.blank.eq(1)",
        _SCAN_OFF,
    ),
    Break(
        "a stray line's latch is not waited for",
        "ageing.patch_generator",
        "clear=slot.valid | ",
        "clear=",
        _SCAN_OFF,
    ),
    deep=True,
)
def sense_in_blank(b):
    block = AgeingBlock(EVERY_BLOCK, register_map(EVERY_BLOCK).bank("ageing"))
    b.add("block", block, cut=(RAMS, "engine", "supervisor"))
    pins, regs = block.pins, block.regs
    sensing = Cat(pins.sense_ref, pins.sense_sen, pins.sense_sam).any()
    b.check(_SCAN_OFF, ~pins.panel_goe, when=sensing)
    b.hint(regs.ageing_panel_scan.start, 1)
    b.hint(regs.ageing_panel_scan.end, 4)
    b.hint(block.test.wanted, 0)
    slot_rules(b, b.assume, EVERY_BLOCK.video, block.picture_slot)
    stray_line = SLOT.const({"valid": 1, "last": 1})
    b.hint(block.picture_slot, Mux(b.free("chance", 5).all(), stray_line, 0))
    b.cover("a patch is sensed after a row was on", sensing & b.flag("scanned", set=pins.panel_goe))


@proof(
    Break(
        "jobs are given while stopping",
        "ageing.supervisor",
        "m.Elif(wanted[name] & ~self.cancel)",
        "m.Elif(wanted[name])",
        "no more than two jobs begin after a stop",
    ),
)
def ageing_stop(b):
    supervisor = Supervisor()
    b.add("supervisor", supervisor)
    in_job = Signal(init=1)  # the engine boots, and then asks for its first
    b.m.d.sync += in_job.eq(supervisor.job_given | in_job & ~supervisor.job_wanted)
    b.assume("the engine asks once for each job", in_job, when=supervisor.job_wanted)
    sweeping = b.flag("sweeping", set=supervisor.sweep, clear=supervisor.swept)
    b.assume("only a sweep ends", sweeping, when=supervisor.swept)

    stopping = ~supervisor.run & ~supervisor.stopped
    others_busy = in_job | sweeping | supervisor.frame_active | supervisor.sampling
    within(b, "the block stops in time", 28, stopping, counts=~others_busy)
    within(b, "no more than two jobs begin after a stop", 2, stopping, counts=supervisor.job_given)
    b.check(
        "a stopped block is idle",
        ~supervisor.running & ~sweeping & supervisor.cancel,
        when=supervisor.stopped,
    )
    b.cover("it stops after running", supervisor.stopped & b.flag("ran", set=supervisor.running))


@proof(
    Break(
        "a sweep never comes to the patches",
        "ageing.stress_counter",
        "~sweeping | last_row",
        "~sweeping",
        "a sweep or a sample ends in time",
    ),
    deep=True,
)
def stress_counter_ends(b):
    config = Config(video=mono(2, 2), ageing=ageing("internal"))
    layout = AgeingLayout.of(config)
    counter = StressCounter(layout, register_map(config).bank("ageing"))
    b.add("counter", counter, cut=("stress_curve",))
    cells, patches = counter.cells, counter.patches
    # A store that makes the counter wait adds its own time.
    b.m.d.comb += [cells.available.eq(1), cells.busy.eq(0), patches.busy.eq(0)]
    b.m.d.comb += counter.sample.eq(b.constant("sample", len(counter.sample.as_value())))
    begins, ends = counter.sweep | counter.captured, counter.swept | counter.finished
    working = b.flag("working", set=begins, clear=ends)
    # Two short bounds, whose product is the whole: one long bound is beyond the prover.
    takes = cells.take | patches.take
    within(b, "a sweep or a sample ends in time", 40, working & ~ends & ~takes)
    most = layout.slot_count + layout.patch_count
    within(b, "a sweep or a sample ends in time", most, working & ~ends, counts=takes)
    b.cover("a sweep ends", counter.swept)
    b.cover("a sample ends", counter.finished)
