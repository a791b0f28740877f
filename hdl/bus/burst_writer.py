"""Gathers words that come slowly, and writes them in whole bursts."""

from collections.abc import Sequence
from dataclasses import dataclass

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

from ..lib.skid_buffer import SkidBuffer
from ..stream.pipeline import selected
from .allowance import difference
from .burst_splitter import BurstSplitter, run_port
from .memory_master import MOST_WRITES
from .ports import write_port
from .table_memory import queue_attributes


@dataclass(frozen=True)
class Region:
    """`words` bus words of memory, written in parts of `part_bytes` through a queue of `depth` words.

    A word enters the queue in `lanes` pieces, the lowest first. Each lane has a RAM of its own.
    """

    words: int
    part_bytes: int
    depth: int
    lanes: int = 1


class BurstWriter(wiring.Component):
    """A burst begins only when all its words are at hand, so it never leaves the bus waiting for the next.

    With `direct`, the queues are read without a clock, straight into the port's register. Only LUT RAM can do that.
    It spares a skid buffer and two registers for each queue, all as wide as the bus.

    Members
    -------
    region_<n>
        One for each region. `run` says which words will come (see `run_port`). Each clock of `push` brings the
        next lane as `data`, of which the parts with a 1 in `enable` are written. `sent` is a wrapping count of the
        words that have left the queue: never push more than the region's `depth` beyond it.
    write
        The bursts. The address is on offer no later than the first word.
    busy
        High from two clocks after a run opens until every burst of it has been answered.
    """

    def __init__(
        self, bus_bits: int, burst_beats: int, regions: Sequence[Region], *, direct: bool = False
    ) -> None:
        self._bus_bits, self._burst_beats, self._regions = bus_bits, burst_beats, regions
        self._direct = direct
        members = {"write": Out(write_port(bus_bits)), "busy": Out(1)}
        for number, region in enumerate(regions):
            assert region.depth >= burst_beats and region.depth.bit_count() == 1
            bits = bus_bits // region.lanes
            words = {"push": Out(1), "data": Out(bits), "enable": Out(bits // 8 // region.part_bytes)}
            members[f"region_{number}"] = In(
                wiring.Signature(
                    {"run": Out(run_port(region.words)), **words, "sent": In(range(4 * region.depth))}
                )
            )
        super().__init__(members)
        self.regions = [getattr(self, f"region_{number}") for number in range(len(regions))]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        write, count = self.write, len(self._regions)
        outlet = self._outlet(m)
        advance = outlet.ready

        # A burst's words pass three stages, or just the first, each marked with the region that they come from.
        start, reading, fetched, held = (
            Signal(count, name=name) for name in ("start", "reading", "fetched", "held")
        )
        splitters, complete, words = zip(
            *(self._queue(m, n, start[n], reading[n], advance) for n in range(count)), strict=True
        )
        burst = write.burst.payload.shape()(
            selected(zip(start, (each.bursts.payload for each in splitters), strict=True))
        )
        left = Signal(range(self._burst_beats), reset_less=True)
        last = Signal(3, reset_less=True)
        with m.If(advance):
            m.d.sync += [fetched.eq(reading), held.eq(fetched), reading.eq(Mux(last[0], 0, reading))]
            m.d.sync += [left.eq(left - 1), last.eq(Cat(left == 1, last))]
        with m.If(start.any()):
            m.d.sync += [reading.eq(start), left.eq(burst.length), last[0].eq(burst.length == 0)]
            m.d.sync += write.burst.payload.eq(burst)
        leaving, ends = (reading, last[0]) if self._direct else (held, last[-1])
        m.d.comb += [
            outlet.valid.eq(leaving.any()),
            outlet.payload.eq(Cat(selected(zip(leaving, words, strict=True)), ends)),
        ]

        # The address waits for the last word of the burst before, so neither channel leads by more than a burst.
        addressed = Signal()
        writing = Signal()
        unanswered = Signal(range(MOST_WRITES + 1))
        announce = addressed & ~writing
        written = write.beat.valid & write.beat.ready & write.beat.payload.last
        free = ~start.any() & ~reading.any() & ~addressed & ~write.burst.valid & ~unanswered[-1] & ~write.hold
        first_complete = Cat(each & ~Cat(complete[:number]).any() for number, each in enumerate(complete))
        under_way = Cat(*(each.pending for each in splitters), addressed, writing, unanswered)
        m.d.sync += [
            start.eq(Mux(free, first_complete, 0)),
            addressed.eq(start.any() | addressed & writing),
            writing.eq(writing ^ announce ^ written),
            write.burst.valid.eq(announce | write.burst.valid & ~write.burst.ready),
            unanswered.eq(unanswered + start.any() - write.error.valid),
            self.busy.eq(under_way.any()),
        ]
        return m

    def _outlet(self, m: Module) -> stream.Interface:
        """The way into the register that drives the port."""
        beat = self.write.beat
        if not self._direct:
            m.submodules.skid = skid = SkidBuffer(beat.payload.shape())
            wiring.connect(m, skid.o, wiring.flipped(beat))
            return skid.i
        outlet = stream.Signature(beat.payload.shape()).create(path=("outlet",))
        head = Signal.like(beat.payload, name="head", reset_less=True)
        m.d.comb += [outlet.ready.eq(~beat.valid | beat.ready), beat.payload.eq(head)]
        with m.If(outlet.ready):
            m.d.sync += [beat.valid.eq(outlet.valid), head.eq(outlet.payload)]
        return outlet

    def _queue(
        self, m: Module, number: int, start: Value, reading: Value, advance: Value
    ) -> tuple[BurstSplitter, Signal, Value]:
        """Returns a region's bursts, whether all words of the next are queued, and the word that is leaving."""
        region, port = self._regions[number], self.regions[number]
        splitter = BurstSplitter(self._bus_bits, self._burst_beats, region.words)
        m.submodules[f"splitter_{number}"] = splitter
        wiring.connect(m, wiring.flipped(port.run), splitter.run)
        bursts = splitter.bursts
        pushed, claimed = (Signal.like(port.sent, name=f"{name}_{number}") for name in ("pushed", "claimed"))
        complete = Signal(name=f"complete_{number}")
        stores = [port.push]
        if region.lanes > 1:
            lane = Signal(region.lanes, init=1, name=f"lane_{number}")
            with m.If(port.push):
                m.d.sync += lane.eq(lane.rotate_left(1))
            stores = [port.push & is_next for is_next in lane]
        pieces = [
            self._lane(m, number, f"{number}_{n}" if n else str(number), store, pushed, advance)
            for n, store in enumerate(stores)
        ]
        m.d.comb += bursts.ready.eq(start)
        unclaimed = difference(m, pushed, claimed, f"unclaimed_{number}")
        m.d.sync += [
            pushed.eq(pushed + stores[-1]),
            complete.eq(bursts.valid & ~start & (unclaimed > bursts.payload.length)),
        ]
        with m.If(start):
            m.d.sync += claimed.eq(claimed + bursts.payload.length + 1)
        with m.If(advance):
            m.d.sync += port.sent.eq(port.sent + reading)
        bits = len(port.data)
        strobe = Cat(bit.replicate(region.part_bytes) for piece in pieces for bit in piece[bits:])
        return splitter, complete, Cat(*(piece[:bits] for piece in pieces), strobe)

    def _lane(self, m: Module, number: int, name: str, store: Value, pushed: Value, advance: Value) -> Value:
        """One RAM of a queue. Returns its piece of the word that is leaving, and that piece's enables."""
        port, depth = self.regions[number], self._regions[number].depth
        piece = Cat(port.data, port.enable)
        ram = memory.Memory(shape=len(piece), depth=depth, init=[], attrs=queue_attributes(depth))
        m.submodules[f"queue_{name}"] = ram
        writer, reader = ram.write_port(), ram.read_port(domain="comb" if self._direct else "sync")
        m.d.comb += [writer.en.eq(store), writer.addr.eq(pushed), writer.data.eq(piece)]
        m.d.comb += reader.addr.eq(port.sent)
        if self._direct:
            return reader.data
        word = Signal(ram.shape, name=f"word_{name}", reset_less=True)
        m.d.comb += reader.en.eq(advance)
        # As a Mux, and not under an If, it can become a RAM block's own output register.
        m.d.sync += word.eq(Mux(advance, reader.data, word))
        return word
