"""Counts in external memory: a row is read, changed and written back as a stream, in bursts."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from ...spec.ageing.config import AgeingLayout
from ...spec.ageing.formats import COUNT, COUNT_BYTES
from ...spec.config import MEMORY_ADDRESS_BITS
from ...spec.formats import ceil_div, power_of_two_at_least
from ..bus.allowance import allowance, difference
from ..bus.burst_planner import PAGE_BITS
from ..bus.burst_splitter import BurstSplitter
from ..bus.burst_writer import BurstWriter, Region
from ..bus.ports import read_port, write_port
from ..bus.table_memory import LUT_RAM_DEPTH, queue_attributes
from ..lib.counter import wrapping_counter
from ..stream.pipeline import staged
from .count_ram import count_port
from .pacer import UpdatePacer

PAGE_NUMBER_BITS = MEMORY_ADDRESS_BITS - PAGE_BITS
#: Bursts of old counts that may be asked for ahead.
READ_AHEAD_BURSTS = 4
#: The queues have room for two bursts, and for this many slots on their way through the stress counter.
_SLOTS_UNDER_WAY = 32
_SLOT_BITS = 8 * COUNT_BYTES


class CountMemory(wiring.Component):
    """The store of counts and levels when they are in external memory.

    A count whose read failed is not written, nor is its level, so an error cannot put garbage over history.
    A sweep is one run over every row. Unless it is `blank` it changes no count, and only levels are written.

    Members
    -------
    port
        The stress counter (see `count_port`).
    page, level_page
        Where the counts and the levels begin, in units of 4 kB.
    rows_to_next
        The time that a sample has (see `UpdatePacer.rows`).
    read, write
        The memory, in bursts of `burst_beats` words, but for a row's first and last.
    error
        Pulses one clock after each failed read or write.
    """

    def __init__(self, layout: AgeingLayout, burst_beats: int = 16) -> None:
        self._layout, self._burst_beats = layout, burst_beats
        self._slots_per_beat = max(1, layout.bus_bits // _SLOT_BITS)
        self._beats_per_slot = max(1, _SLOT_BITS // layout.bus_bits)
        #: Bus words of counts for each bus word of levels.
        self._ratio = COUNT_BYTES // layout.level_bytes
        self._words_under_way = ceil_div(_SLOTS_UNDER_WAY * _SLOT_BITS, layout.bus_bits)
        #: Queues in LUT RAM are written a slot's width at a time, so no register has to gather a whole bus word.
        self._lanes = self._slots_per_beat if 2 * burst_beats + self._words_under_way <= LUT_RAM_DEPTH else 1
        super().__init__(
            {
                "port": In(count_port(layout.word_count)),
                "page": In(PAGE_NUMBER_BITS),
                "level_page": In(PAGE_NUMBER_BITS),
                "rows_to_next": In(range(layout.rows + 2)),
                "read": Out(read_port(layout.bus_bits)),
                "write": Out(write_port(layout.bus_bits)),
                "error": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port, layout, beats = self.port, self._layout, self._burst_beats
        regions = self._regions()
        m.submodules.writer = writer = BurstWriter(layout.bus_bits, beats, regions, direct=self._lanes > 1)
        m.submodules.reader = reader = BurstSplitter(layout.bus_bits, beats, regions[0].words)
        wiring.connect(m, writer.write, wiring.flipped(self.write))
        counts, levels = writer.regions

        opened = Signal()
        changes_counts = staged(m, ~port.sweep | port.blank, "changes_counts")
        last = Mux(port.sweep, layout.word_count - 1, port.word + layout.words_per_row - 1)
        last = staged(m, last[: len(port.word)], "last_word")
        ratio_bits = self._ratio.bit_length() - 1
        for run, wanted, page, bits in (
            (reader.run, ~port.blank, self.page, ratio_bits),
            (counts.run, changes_counts, self.page, ratio_bits),
            (levels.run, 1, self.level_page, 0),
        ):
            m.d.comb += [run.open.eq(opened & wanted), run.page.eq(page)]
            m.d.comb += [
                run.first.eq(port.word.shift_left(bits)),
                run.last.eq(Cat(Const((1 << bits) - 1, bits), last)),
            ]

        # A slot is offered only when its old count is here and its results have a place in both queues.
        grant = Signal()
        received = self._receive(m, reader)
        count_room = self._as_slots((counts.sent + regions[0].depth)[: len(counts.sent)])
        level_room = (levels.sent + regions[1].depth)[: len(levels.sent)]
        level_room = level_room.shift_left(layout.slots_per_word.bit_length() - 1)
        provided = (
            (allowance(m, "has_count", received, grant & ~port.blank) | port.blank)
            & allowance(m, "has_count_room", count_room, grant & changes_counts)
            & allowance(m, "has_level_room", level_room, grant)
        )
        self._grant(m, grant, provided, opened)
        self._gather_counts(m, counts, changes_counts)
        self._gather_levels(m, levels)

        beat, response = self.read.beat, self.write.error
        starting = Signal()
        m.d.sync += [
            opened.eq(port.open),
            starting.eq(opened),
            port.busy.eq(port.open | opened | starting | writer.busy),
            self.error.eq(beat.valid & beat.payload.error | response.valid & response.payload),
        ]
        return m

    def _regions(self) -> list[Region]:
        """The counts, and the levels."""
        layout, spare, under_way = self._layout, 2 * self._burst_beats, self._words_under_way
        return [
            Region(layout.word_count * ratio, part_bytes, power_of_two_at_least(spare + words), self._lanes)
            for ratio, part_bytes, words in (
                (self._ratio, COUNT_BYTES // self._beats_per_slot, under_way),
                (1, layout.level_bytes, under_way // self._ratio),
            )
        ]

    def _as_slots(self, words: Value) -> Value:
        """A wrapping count of bus words of counts, as one of whole slots."""
        fraction = Const(0, self._slots_per_beat.bit_length() - 1)
        return Cat(fraction, words[self._beats_per_slot.bit_length() - 1 :])

    def _grant(self, m: Module, grant: Signal, provided: Value, opened: Signal) -> None:
        port, layout = self.port, self._layout
        group = max(1, self._burst_beats * layout.bus_bits // _SLOT_BITS)
        m.submodules.pacer = pacer = UpdatePacer(layout, group, self._burst_beats)
        _, last_in_group = wrapping_counter(m, group, "in_group", step=grant, clear=opened)
        _, last_slot = wrapping_counter(m, layout.slots_per_row, "slot", step=grant, clear=opened)
        _, last_row = wrapping_counter(m, layout.rows, "row", step=grant & last_slot, clear=opened)
        more = Signal()
        between_groups = Signal()
        # In a sweep, every clock of `available` is a take. Two words a slot need two clocks even then.
        free = ~port.available | Mux(port.sweep, self._beats_per_slot == 1, port.take)
        m.d.comb += [
            grant.eq(more & provided & free & (~between_groups | pacer.may_go)),
            pacer.open.eq(opened),
            pacer.video_behind.eq(self.write.video_behind),
        ]
        m.d.sync += [
            port.available.eq(grant | port.available & ~port.take & ~port.sweep),
            pacer.step.eq(grant & between_groups),
            pacer.rows.eq(Mux(port.sweep, 0, self.rows_to_next)),
        ]
        with m.If(opened):
            m.d.sync += [more.eq(1), between_groups.eq(1)]
        with m.Elif(grant):
            m.d.sync += [more.eq(~last_slot | port.sweep & ~last_row), between_groups.eq(last_in_group)]

    def _receive(self, m: Module, splitter: BurstSplitter) -> Value:
        """Reads old counts ahead, as far as there is room. Returns a wrapping count of the slots that have come."""
        port, burst, beat, per_beat = self.port, self.read.burst, self.read.beat, self._slots_per_beat
        capacity, part_bits = READ_AHEAD_BURSTS * self._burst_beats, self._beats_per_slot.bit_length() - 1
        asked, received = (Signal(range(4 * capacity), name=name) for name in ("asked", "received"))
        to_read = Signal(len(self._as_slots(received)))
        lane_bits = per_beat.bit_length() - 1
        in_use = difference(m, asked, to_read[lane_bits:] << part_bits, "in_use")
        has_room = staged(m, in_use <= capacity - self._burst_beats, "has_room")
        issue = Signal()
        m.d.comb += splitter.bursts.ready.eq(issue)
        m.d.sync += [
            issue.eq(splitter.bursts.valid & has_room & ~issue & ~burst.valid),
            burst.valid.eq(issue | burst.valid & ~burst.ready),
            received.eq(received + beat.valid),
            to_read.eq(to_read + (port.read & ~port.blank)),
        ]
        with m.If(issue):
            m.d.sync += [
                burst.payload.eq(splitter.bursts.payload),
                asked.eq(asked + splitter.bursts.payload.length + 1),
            ]

        bits, failed = beat.payload.data, beat.payload.error
        if part_bits:
            earlier = Signal(beat.payload.shape(), reset_less=True)
            with m.If(beat.valid):
                m.d.sync += earlier.eq(beat.payload)
            bits, failed = Cat(earlier.data, bits), failed | earlier.error
        counts = Cat(bits[slot * _SLOT_BITS :][: COUNT.bits] for slot in range(per_beat))
        depth = capacity >> part_bits
        ram = memory.Memory(shape=len(counts) + 1, depth=depth, init=[], attrs=queue_attributes(depth))
        m.submodules.old_counts = ram
        writer, reader = ram.write_port(), ram.read_port()
        # A block RAM needs a register after it. LUT RAM does not, so that clock is spent on the one count chosen.
        before, after = (0, 2) if self._lanes > 1 else (1, 1)
        stored = staged(m, reader.data, "stored", before)
        lane = staged(m, to_read[:lane_bits], "lane", 2 + before)
        m.d.comb += [
            writer.en.eq(beat.valid),
            writer.addr.eq(received[part_bits:]),
            writer.data.eq(Cat(counts, failed)),
            reader.addr.eq(staged(m, to_read[lane_bits:], "read_address")),
            port.old.eq(staged(m, stored.word_select(lane, COUNT.bits), "old", after)),
            port.unreadable.eq(staged(m, stored[-1], "unreadable", after)),
        ]
        return self._as_slots(received)

    def _gather_counts(self, m: Module, region: wiring.PureInterface, wanted: Signal) -> None:
        count = Cat(self.port.count, Const(0, _SLOT_BITS - COUNT.bits))
        word, enable, full = _gathered(
            m, "counts", self._slots_per_beat // self._lanes, self.port.put, count, self.port.skip, wanted
        )
        second_half = Signal()
        if self._beats_per_slot > 1:
            m.d.sync += second_half.eq(full)
            word = word.word_select(second_half, len(region.data))
        m.d.comb += [
            region.push.eq(full | second_half),
            region.data.eq(word),
            region.enable.eq(enable),
        ]

    def _gather_levels(self, m: Module, region: wiring.PureInterface) -> None:
        port, layout = self.port, self._layout
        level, skip = Cat(port.level, Const(0, 8))[: 8 * layout.level_bytes], port.skip
        if layout.packed and (low_bits := layout.packed_level_bits - 8):
            # The slot that pads a cell holds the low bits of its colours.
            lows, readable, _ = _gathered(m, "lows", layout.colours, port.put, port.level[:low_bits], skip)
            _, padding = wrapping_counter(m, layout.slots_per_cell, "colour", step=port.put, clear=0)
            level, skip = Mux(padding, lows, port.level[low_bits:][:8]), Mux(padding, ~readable.all(), skip)
        word, enable, full = _gathered(
            m, "levels", layout.slots_per_word // self._lanes, port.put, level, skip
        )
        m.d.comb += [region.push.eq(full), region.data.eq(word), region.enable.eq(enable)]


def _gathered(
    m: Module, name: str, count: int, put: Value, part: Value, skip: Value, wanted: Value | int = 1
) -> tuple[Value, Value, Value]:
    """The last `count` parts, the first lowest; which were not skipped; and if `wanted`, a pulse after each `count`."""
    word = Signal(count * len(part), name=name, reset_less=True)
    kept = Signal(count, name=f"{name}_kept", reset_less=True)
    full = Signal(name=f"{name}_full")
    _, last = wrapping_counter(m, count, f"{name}_place", step=put, clear=0)
    m.d.sync += full.eq(put & last & wanted)
    with m.If(put):
        m.d.sync += [word.eq(Cat(word[len(part) :], part)), kept.eq(Cat(kept[1:], ~skip))]
    return word, kept, full
