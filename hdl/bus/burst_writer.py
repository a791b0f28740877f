"""Gathers words that come slowly, and writes them in whole bursts."""

from collections.abc import Sequence
from dataclasses import dataclass

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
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
    """`words` bus words of memory, written in parts of `part_bytes` through a queue of `depth` words."""

    words: int
    part_bytes: int
    depth: int


class BurstWriter(wiring.Component):
    """A burst begins only when all its words are at hand, so it never leaves the bus waiting for the next.

    Members
    -------
    region_<n>
        One for each region. `run` says which words will come (see `run_port`). Each clock of `push` brings the
        next as `data`, of which the parts with a 1 in `enable` are written. `sent` is a wrapping count of the words
        that have left the queue: never push more than the region's `depth` beyond it.
    write
        The bursts. The address is on offer no later than the first word.
    busy
        High from two clocks after a run opens until every burst of it has been answered.
    """

    def __init__(self, bus_bits: int, burst_beats: int, regions: Sequence[Region]) -> None:
        self._bus_bits, self._burst_beats, self._regions = bus_bits, burst_beats, regions
        members = {"write": Out(write_port(bus_bits)), "busy": Out(1)}
        for number, region in enumerate(regions):
            assert region.depth >= burst_beats and region.depth.bit_count() == 1
            words = {"push": Out(1), "data": Out(bus_bits), "enable": Out(bus_bits // 8 // region.part_bytes)}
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
        m.submodules.skid = skid = SkidBuffer(write.beat.payload.shape())
        wiring.connect(m, skid.o, wiring.flipped(write.beat))
        advance = skid.i.ready

        # A burst's words pass three stages, each marked with the region that they come from.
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
        m.d.comb += [
            skid.i.valid.eq(held.any()),
            skid.i.payload.eq(Cat(selected(zip(held, words, strict=True)), last[-1])),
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

    def _queue(
        self, m: Module, number: int, start: Value, reading: Value, advance: Value
    ) -> tuple[BurstSplitter, Signal, Value]:
        """Returns a region's bursts, whether all words of the next are queued, and the word that is `held`."""
        region, port = self._regions[number], self.regions[number]
        splitter = BurstSplitter(self._bus_bits, self._burst_beats, region.words)
        ram = memory.Memory(
            shape=self._bus_bits + len(port.enable),
            depth=region.depth,
            init=[],
            attrs=queue_attributes(region.depth),
        )
        m.submodules[f"splitter_{number}"], m.submodules[f"queue_{number}"] = splitter, ram
        wiring.connect(m, wiring.flipped(port.run), splitter.run)
        writer, reader, bursts = ram.write_port(), ram.read_port(), splitter.bursts
        pushed, claimed = (Signal.like(port.sent, name=f"{name}_{number}") for name in ("pushed", "claimed"))
        complete = Signal(name=f"complete_{number}")
        word = Signal(ram.shape, name=f"word_{number}", reset_less=True)
        m.d.comb += [
            writer.en.eq(port.push),
            writer.addr.eq(pushed),
            writer.data.eq(Cat(port.data, port.enable)),
            reader.en.eq(advance),
            reader.addr.eq(port.sent),
            bursts.ready.eq(start),
        ]
        unclaimed = difference(m, pushed, claimed, f"unclaimed_{number}")
        m.d.sync += [
            pushed.eq(pushed + port.push),
            complete.eq(bursts.valid & ~start & (unclaimed > bursts.payload.length)),
        ]
        with m.If(start):
            m.d.sync += claimed.eq(claimed + bursts.payload.length + 1)
        # As a Mux, and not under the If, it can become a RAM block's own output register.
        m.d.sync += word.eq(Mux(advance, reader.data, word))
        with m.If(advance):
            m.d.sync += port.sent.eq(port.sent + reading)
        strobe = Cat(bit.replicate(region.part_bytes) for bit in word[self._bus_bits :])
        return splitter, complete, Cat(word[: self._bus_bits], strobe)
