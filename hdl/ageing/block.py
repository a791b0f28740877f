"""The ageing block: its components, wired to each other and to their registers."""

from math import ceil

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ...spec.ageing.config import AgeingLayout
from ...spec.ageing.formats import VOLT_FRACTION_BITS
from ...spec.ageing.registers import EVENTS, PATCH_LEVEL_SHIFT
from ...spec.config import Config
from ...spec.formats import WORKING
from ...spec.registers import Bank
from ..blanker import COMPENSATED_AT
from ..bus.burst_planner import PAGE_BITS
from ..bus.ports import TABLE_BUS, bank_signature, read_port, share_table_bus, write_port
from ..bus.read_arbiter import MOST_BURSTS, ReadArbiter
from ..bus.table_memory import TableMemory
from ..stream.pipeline import SLOT, SUPPLY, in_force, pixels, slot_stages, staged, subpixels
from ..video.panel_takeover import PanelTakeover, takeover
from ..video.panel_timing import PanelTiming, panel_pins
from .count_memory import PAGE_NUMBER_BITS, READ_AHEAD_BURSTS, CountMemory
from .count_ram import CountRam
from .firmware import jobs
from .firmware.lookup import Port
from .gain_applier import LOOKUP_CLOCKS, GainApplier
from .level_fetcher import LevelFetcher
from .level_ram import LevelRam
from .packed_levels import stored_levels
from .patch_generator import PatchGenerator
from .processor import Processor
from .sampler import LineSampler
from .scheduler import SampleScheduler
from .sequencer import SenseSequencer, sense_pins
from .stress_counter import StressCounter
from .supervisor import Supervisor

#: Clocks from `slot` to `working`.
WORKING_AT = 8
_LEVELS_AT = 3
_WAIT_FOR_GAIN = _LEVELS_AT + LOOKUP_CLOCKS - WORKING_AT


class AgeingBlock(wiring.Component):
    """aged = working × the gain for the wear counted so far. One beat a clock.

    Members
    -------
    regs, table
        The block's registers, and the host's access to its tables.
    bypass
        A setting: gain 1 for every subpixel. Counting goes on.
    hold
        A frame is not counted, and the test strip is not driven after it, if this is high in the clock before
        its first beat is in `slot`.
    supply
        Tells the flow control when the next beat may enter.
    slot, codes
        A beat as it enters the picture path, and its input codes.
    working
        Its working values, WORKING_AT clocks later.
    aged
        The compensated values, `latency` clocks after `working`.
    compensated
        The block was running, with its levels at hand, when the beat's frame began. COMPENSATED_AT clocks
        after `slot`.
    total_capped
        From the demura block: the total cap has lowered a subpixel. It raises the event `capped`.
    drive_slot, drive
        The same beat within 100 clocks, and its compensated drive, from which stress is counted.
    picture_slot, picture
        The same beat at the core's output, for the panel's pins.
    pins
        The panel timing's pins and the sense circuit's, with `panel_` and `sense_` in front.
    read, write
        Only with external counters: the block's ports to memory.
    test
        Only beside a column block: its way to borrow the panel's drivers. Sensing waits meanwhile.
    """

    latency = _WAIT_FOR_GAIN + GainApplier.latency

    def __init__(self, config: Config, bank: Bank) -> None:
        self._config, self._bank = config, bank
        self._layout = layout = AgeingLayout.of(config)
        video, output = config.video, pixels(config.video, config.video.output_bits)
        groups = {
            "sense": sense_pins(layout.site_bits, layout.ageing.adc_bits),
            "panel": panel_pins(output.size),
        }
        pins = {
            f"{group}_{name}": each for group, ports in groups.items() for name, each in ports.members.items()
        }
        members = {
            "regs": In(bank_signature(bank)),
            "table": In(TABLE_BUS),
            "bypass": In(1),
            "hold": In(1),
            "compensated": Out(1),
            "total_capped": In(1),
            "supply": Out(SUPPLY),
            "slot": In(SLOT),
            "codes": In(pixels(video, video.input_bits)),
            "working": In(pixels(video, WORKING.bits)),
            "aged": Out(pixels(video, WORKING.bits)),
            "drive_slot": In(SLOT),
            "drive": In(output),
            "picture_slot": In(SLOT),
            "picture": In(output),
            "pins": Out(wiring.Signature(pins)),
        }
        if layout.external:
            members |= {"read": Out(read_port(layout.bus_bits)), "write": Out(write_port(layout.bus_bits))}
        if config.column:
            members["test"] = In(takeover(video.output_bits))
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        layout, bank, program = self._layout, self._bank, jobs.program(self._layout)
        m.submodules.supervisor = self._supervisor = Supervisor()
        m.submodules.scheduler = self._scheduler = SampleScheduler(layout, bank.table("ageing_schedule"))
        m.submodules.counter = self._counter = StressCounter(layout, bank)
        m.submodules.greys = self._greys = TableMemory(bank.table("ageing_patches"), readers=2)
        m.submodules.patch_counts = self._patch_counts = CountRam(
            bank.table("ageing_patch_counts"), layout.patch_count, watched=True
        )
        m.submodules.applier = self._applier = GainApplier(layout)
        m.submodules.sequencer = self._sequencer = SenseSequencer(layout.site_bits, layout.ageing.adc_bits)
        m.submodules.engine = self._engine = Processor(program.code, program.windows(bank), "ageing_state")

        history: list[wiring.Component] = [self._scheduler, self._patch_counts, self._engine]
        good = self._external_counts(m) if layout.external else self._internal_counts(m, history)
        m.d.comb += [each.locked.eq(~self._supervisor.stopped) for each in history]
        share_table_bus(m, self.table, [each.bus for each in (*history, self._counter, self._greys)])
        self._supervise(m)
        self._count(m)
        self._apply(m, good)
        self._drive_panel(m)
        self._serve_engine(m)
        return m

    def _supervise(self, m: Module) -> None:
        regs, supervisor, scheduler = self.regs, self._supervisor, self._scheduler
        cleared, table = supervisor.sweep & supervisor.clear, self.table
        to_counts = table.table == self._bank.table("ageing_patch_counts").number
        m.d.comb += [
            supervisor.run.eq(regs.ageing_control.run),
            supervisor.freeze.eq(regs.ageing_control.freeze),
            supervisor.keep.eq(regs.ageing_history.keep),
            supervisor.discard.eq(regs.ageing_history.discard),
            supervisor.sense_due.eq(scheduler.sense_due),
            supervisor.sampling.eq(scheduler.counting | scheduler.busy),
            supervisor.counter_busy.eq(scheduler.busy),
            supervisor.frame_active.eq(scheduler.frame_active),
            supervisor.swept.eq(self._counter.swept),
            supervisor.scan_cut.eq(self._sequencer.cut),
            scheduler.abandon.eq(self.slot.abandon),
            scheduler.apply.eq(self.slot.apply),
            scheduler.running.eq(supervisor.running),
            scheduler.freeze.eq(regs.ageing_control.freeze | self.hold),
            scheduler.hold.eq(regs.ageing_control.run & ~supervisor.running),
            scheduler.restart.eq(staged(m, cleared, "restart")),
            scheduler.sensed.eq(supervisor.sensed),
            scheduler.interval.eq(regs.ageing_interval.frames),
            scheduler.sense_rounds.eq(regs.ageing_interval.rounds),
            scheduler.phi.eq(regs.ageing_phi.value),
            scheduler.supply.take.eq(self.supply.take),
            scheduler.supply.frame_end.eq(self.supply.frame_end),
            regs.ageing_history.present.eq(supervisor.present),
            regs.ageing_events.history_cleared.eq(cleared),
            regs.ageing_events.history_cleared_withdrawn.eq(supervisor.restored),
            supervisor.written.eq(staged(m, table.start & table.write & to_counts, "counts_written")),
            regs.ageing_events.sample_missed.eq(scheduler.missed),
        ]
        for name, _ in supervisor.commands.shape():
            m.d.comb += supervisor.commands[name].eq(getattr(regs.ageing_command, name))
        for name in ("running", "stopped", "frozen", "busy"):
            m.d.comb += getattr(regs.ageing_status, name).eq(getattr(supervisor, name))

    def _count(self, m: Module) -> None:
        scheduler, counter, from_drive = self._scheduler, self._counter, self._layout.ageing.tap == "drive"
        m.submodules.sampler = sampler = LineSampler(self._layout)
        wiring.connect(m, counter.patches, self._patch_counts.port)
        points = self.regs.ageing_heat_points
        m.d.comb += [
            points.rows.eq(self._layout.heat_shape[0]),
            points.columns.eq(self._layout.heat_shape[1]),
            sampler.slot.eq(self.drive_slot if from_drive else self.slot),
            sampler.tapped.eq(self.drive if from_drive else self.codes),
            sampler.claimed.eq(scheduler.claimed),
            sampler.first_beat.eq(scheduler.sample.first_beat),
            sampler.line.eq(scheduler.sample.line),
            sampler.x.eq(counter.x),
            scheduler.dropped.eq(sampler.dropped),
            scheduler.finished.eq(counter.finished),
            counter.captured.eq(sampler.captured),
            counter.sample.eq(scheduler.sample),
            counter.levels.eq(sampler.levels),
            counter.sweep.eq(self._supervisor.sweep),
            counter.clear.eq(self._supervisor.clear),
            counter.patch_level.eq(self._greys.entry[0][PATCH_LEVEL_SHIFT:]),
            self._greys.index[0].eq(counter.patch),
            self._greys.busy.eq(counter.patch_wanted),
        ]

    def _internal_counts(self, m: Module, history: list[wiring.Component]) -> Value:
        """Returns whether the levels that reach the applier are good."""
        cells = self._counter.cells
        m.submodules.counts = counts = CountRam(
            self._bank.table("ageing_counts"), self._layout.slots_per_word
        )
        m.submodules.levels = levels = LevelRam(self._layout)
        history.append(counts)
        wiring.connect(m, cells, counts.port)
        m.d.comb += [
            getattr(levels, name).eq(getattr(cells, name)) for name in ("open", "word", "put", "level")
        ]
        m.d.comb += [
            levels.slot.eq(self.slot),
            self._applier.levels.eq(levels.levels),
            self.supply.ready.eq(self._scheduler.supply.ready),
        ]
        return staged(m, self.slot.placed, "placed", _LEVELS_AT)

    def _external_counts(self, m: Module) -> Value:
        layout, beats, events = self._layout, self._config.memory.burst_beats, self.regs.ageing_events
        prefetch_clocks = self._config.memory.prefetch_clocks
        level_bursts = ceil(prefetch_clocks * layout.grid.bits_per_clock / layout.bus_bits / beats)
        bursts = min(max(2, level_bursts), MOST_BURSTS - READ_AHEAD_BURSTS), READ_AHEAD_BURSTS
        m.submodules.counts = counts = CountMemory(layout, beats)
        m.submodules.levels = levels = LevelFetcher(layout, beats, prefetch_clocks)
        m.submodules.arbiter = arbiter = ReadArbiter(layout.bus_bits, bursts)
        wiring.connect(m, self._counter.cells, counts.port)
        wiring.connect(m, levels.port, arbiter.clients[0])
        wiring.connect(m, counts.read, arbiter.clients[1])
        wiring.connect(m, arbiter.port, wiring.flipped(self.read))
        wiring.connect(m, counts.write, wiring.flipped(self.write))

        page = Signal(PAGE_NUMBER_BITS, reset_less=True)
        with m.If(self._supervisor.sweep):
            m.d.sync += page.eq(self.regs.ageing_base.value[PAGE_BITS:])
        level_page = staged(m, (page + (layout.levels_offset >> PAGE_BITS))[:PAGE_NUMBER_BITS], "level_page")
        m.d.comb += [
            counts.page.eq(page),
            counts.level_page.eq(level_page),
            levels.base.eq(level_page << PAGE_BITS),
            levels.enable.eq(self._supervisor.serving),
            levels.slot.eq(self.slot),
            levels.slot.apply.eq(levels.changed),  # the supervisor changes them only while no frame uses them
            levels.supply.take.eq(self.supply.take),
            levels.supply.frame_end.eq(self.supply.frame_end),
            levels.settled.eq(self._scheduler.settled),
            levels.sample_busy.eq(self._scheduler.busy),
            counts.rows_to_next.eq(self._scheduler.rows_to_next),
            self._applier.levels.eq(Cat(stored_levels(layout, cell) for cell in levels.cells)),
            self.supply.ready.eq(self._scheduler.supply.ready & levels.supply.ready),
            events.memory_error.eq(counts.error | levels.error),
            events.underrun.eq(levels.late & self._supervisor.running),
        ]
        return levels.good

    def _apply(self, m: Module, good: Value) -> None:
        applier, events, video = self._applier, self.regs.ageing_events, self._config.video
        bypassed = staged(m, in_force(m, self.bypass, self.slot, "bypass_in_force"), "bypassed")
        wanted = staged(m, self._scheduler.active & ~bypassed, "wanted", _LEVELS_AT - 1)
        at_full = staged(
            m, Cat(self.drive[lane][colour].all() for lane, colour in subpixels(video)), "at_full"
        )
        compensated = staged(m, self.drive_slot.placed & wanted, "compensated")
        present = self._supervisor.present  # a short reset does not empty the stages that raise these events
        slot = slot_stages(m, self.slot, _LEVELS_AT)[-1]
        self._tell_compensated(m, slot, good)
        m.d.comb += [
            applier.slot.eq(slot),
            applier.use.eq(wanted & good),
            applier.working.eq(staged(m, self.working, "working", _WAIT_FOR_GAIN)),
            self.aged.eq(applier.aged),
            events.past_end.eq(applier.past_end & present),
            events.capped.eq((applier.capped | self.total_capped) & present),
            events.clipped.eq(staged(m, applier.clipped | compensated & at_full.any(), "clipped") & present),
        ]

    def _tell_compensated(self, m: Module, slot: data.View, good: Value) -> None:
        """Video that may not stall can begin a frame before the first levels have come. Later gaps are no start."""
        assert COMPENSATED_AT == _LEVELS_AT + 1
        begins, active = slot.first & slot.placed, staged(m, self._scheduler.active, "active", _LEVELS_AT - 1)
        served = Signal()
        m.d.sync += served.eq(self._supervisor.serving & (served | begins & active & good))
        with m.If(begins):
            m.d.sync += self.compensated.eq(active & (good | served))

    def _drive_panel(self, m: Module) -> None:
        regs, sequencer = self.regs, self._sequencer
        held = Signal()
        hold = staged(m, self.hold, "hold_before")
        with m.If(self.slot.first & self.slot.placed):
            m.d.sync += held.eq(hold)
        m.submodules.generator = generator = PatchGenerator(self._layout)
        video, blank, lent = generator.video, generator.blank, self._config.column is not None
        m.submodules.timing = timing = PanelTiming(len(video.data), holdable=lent)
        if lent:
            m.submodules.takeover = lender = PanelTakeover(self._config.video)
            wiring.connect(m, wiring.flipped(self.test), lender.test)
            wiring.connect(m, video, lender.picture)
            m.d.comb += [
                lender.blank.eq(blank),
                lender.scanning.eq(timing.scanning),
                timing.hold.eq(lender.taken),
            ]
            video, blank = lender.video, blank & ~self.test.wanted
        wiring.connect(m, video, timing.video)
        pulses, scan = regs.ageing_panel_pulses, regs.ageing_panel_scan
        charge, convert = regs.ageing_sense_charge, regs.ageing_sense_convert
        m.d.comb += [
            generator.slot.eq(self.picture_slot),
            generator.picture.eq(self.picture),
            generator.enable.eq(self._supervisor.running & ~held),
            generator.scanning.eq(timing.scanning),
            generator.grey.eq(self._greys.entry[1]),
            self._greys.index[1].eq(generator.patch),
            timing.times.eq(Cat(pulses.latch, pulses.shift, scan.start, scan.end)),
            sequencer.times.eq(Cat(charge.precharge, charge.discharge, convert.sample, convert.timeout)),
            sequencer.blank.eq(blank),
            sequencer.cancel.eq(self._supervisor.cancel),
            regs.ageing_events.blank_short.eq(generator.cut | sequencer.starved),
        ]
        for group, ports in (("sense", sequencer.pins), ("panel", timing.panel)):
            for name, member in ports.signature.members.items():
                inner, outer = getattr(ports, name), getattr(self.pins, f"{group}_{name}")
                m.d.comb += outer.eq(inner) if member.flow == Out else inner.eq(outer)

    def _serve_engine(self, m: Module) -> None:
        port, supervisor, sequencer, counts = (
            self._engine.port,
            self._supervisor,
            self._sequencer,
            self._patch_counts,
        )
        chosen = {each: staged(m, port.number == each, f"{each.name.lower()}_chosen") for each in Port}
        asked = {each: Signal(name=f"{each.name.lower()}_asked") for each in Port}
        m.d.sync += [asked[each].eq(port.start & chosen[each]) for each in Port]
        argument = staged(m, port.argument, "argument")
        watching = Signal(2)
        m.d.sync += watching.eq(Cat(asked[Port.STRESS], watching[0] | watching[1] & ~counts.steady))
        m.d.comb += [
            supervisor.job_wanted.eq(asked[Port.JOB]),
            sequencer.start.eq(asked[Port.SENSE] | asked[Port.TEST]),
            sequencer.test.eq(chosen[Port.TEST]),
            sequencer.site.eq(argument),
            counts.watch.eq(argument),
            self._applier.load.eq(asked[Port.CURVE]),
            self._applier.word.eq(argument),
            self._applier.swap.eq(asked[Port.SWAP]),
        ]
        at_once = asked[Port.CURVE] | asked[Port.EVENTS]
        watched = watching[1] & counts.steady
        m.d.sync += [
            port.done.eq(supervisor.job_given | sequencer.done | watched | self._applier.swapped | at_once),
            port.answer.eq(
                Mux(chosen[Port.JOB], supervisor.job, 0)
                | Mux(chosen[Port.STRESS], counts.stress, 0)
                | Mux(sequencer.done, sequencer.reading << VOLT_FRACTION_BITS, 0)
            ),
            port.answer[-1].eq(sequencer.done & sequencer.failed),
        ]
        for name in ("updated", "adc_fault", "implausible", "patch_past_end"):
            raised = asked[Port.EVENTS] & argument[EVENTS[name][0]] & ~supervisor.cancelled
            m.d.sync += getattr(self.regs.ageing_events, name).eq(raised)
