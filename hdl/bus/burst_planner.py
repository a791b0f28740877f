"""Reads one region of external memory again and again, into a ring that someone else empties."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...spec.config import MEMORY_ADDRESS_BITS, PAGE_BYTES
from ...spec.formats import ceil_div, power_of_two_at_least
from ..stream.pipeline import exceeds, staged
from .allowance import difference
from .ports import read_port

PAGE_BITS = PAGE_BYTES.bit_length() - 1
#: With two bursts, the words by which the reader may pass the next request before that is given up.
_PASSED_WORDS = 16


class BurstPlanner(wiring.Component):
    """Asks for the `total_beats` bus words at `page`, in bursts, while `run` is high and the ring has room.

    Bursts are aligned to their own size, which divides 4 kB, so none crosses a page. As many are in flight as
    the ring of `capacity` bus words holds. A reader that cannot wait may pass the words that have come. When it has
    passed the next request too, the planner skips to where the reader is, as it does after `flush`.

    Members
    -------
    port
        The reads. It is `behind` while a quarter of the ring or more is empty.
    page, run
        The region's address in units of 4 kB, and whether to ask for anything.
    position
        The next burst's number in the region.
    keep
        The word on the port belongs in the ring.
    received, released
        Wrapping counts of the words that have come, and of those that the reader has finished with.
    resume
        Which of the region's words `released` stands for.
    flush
        Start again from `resume`. Reads in flight cannot be called back, so their data is dropped first.
    flushing
        High from the clock after a flush or a skip until then. Meanwhile `received` means nothing.
    restart
        The clock in which `released` and `resume` are taken.
    """

    def __init__(self, bus_bits: int, burst_beats: int, total_beats: int, capacity: int) -> None:
        assert burst_beats <= capacity and burst_beats * bus_bits <= 8 * PAGE_BYTES
        self._bus_bits, self._burst_beats, self._total_beats = bus_bits, burst_beats, total_beats
        self._capacity = capacity
        self._passed = min(total_beats, 2 * burst_beats + _PASSED_WORDS)
        count = range(4 * power_of_two_at_least(capacity + self._passed))
        super().__init__(
            {
                "port": Out(read_port(bus_bits)),
                "page": In(MEMORY_ADDRESS_BITS - PAGE_BITS),
                "run": In(1),
                "flush": In(1),
                "flushing": Out(1),
                "restart": Out(1),
                "position": Out(max(1, (ceil_div(total_beats, burst_beats) - 1).bit_length())),
                "keep": Out(1),
                "received": Out(count),
                "released": In(count),
                "resume": In(range(max(2, total_beats))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        burst, beats, number = self.port.burst, self._burst_beats, self.position
        last_beats, burst_bits = (self._total_beats - 1) % beats + 1, beats.bit_length() - 1
        asked = Signal.like(self.received, name="asked")
        in_use = difference(m, asked, self.released, "in_use")
        in_flight = difference(m, asked, self.received, "in_flight")
        in_hand = difference(m, self.received, self.released, "in_hand")

        # A decision takes four clocks to show in what the next one depends on, so one is made every fourth.
        phase = Signal(4, init=1)
        issue = Signal()
        has_room = Signal()
        passed = Signal()
        drained = Signal()
        most = self._capacity - beats
        settled = Signal()
        may_ask = has_room & self.run & ~burst.valid & ~passed
        m.d.sync += [
            phase.eq(phase.rotate_left(1)),
            settled.eq(1),
            has_room.eq(settled & ~exceeds(in_use, most) & ~exceeds(in_flight, most)),
            passed.eq(settled & (in_use <= -self._passed)),
            drained.eq(in_flight == 0),
            issue.eq(phase[0] & may_ask & ~self.flushing & ~self.flush),
            self.restart.eq(phase[0] & drained & self.flushing),
            self.flushing.eq(self.flush | ~self.restart & (self.flushing | phase[0] & passed)),
        ]
        low = self._capacity - max(self._capacity // 4, 2 * beats)
        m.d.sync += self.port.behind.eq(self.run & (self.flushing | (in_hand < low)))

        last = staged(m, number == ceil_div(self._total_beats, beats) - 1, "last")
        offset = Signal(MEMORY_ADDRESS_BITS)
        m.d.comb += offset.eq(number << (beats * self._bus_bits // 8).bit_length() - 1)
        with m.If(issue):
            m.d.sync += [
                burst.valid.eq(1),
                burst.payload.address.eq(Cat(offset[:PAGE_BITS], self.page + offset[PAGE_BITS:])),
                burst.payload.length.eq(Mux(last, last_beats - 1, beats - 1)),
                asked.eq(asked + Mux(last, last_beats, beats)),
                number.eq(Mux(last, 0, number + 1)),
            ]
        with m.Elif(burst.ready):
            m.d.sync += burst.valid.eq(0)

        m.d.comb += self.keep.eq(self.port.beat.valid & ~self.flushing)
        with m.If(self.port.beat.valid):
            m.d.sync += self.received.eq(self.received + 1)
        with m.If(self.restart):
            start = self.released - self.resume[:burst_bits]
            m.d.sync += [asked.eq(start), self.received.eq(start), number.eq(self.resume[burst_bits:])]
        return m
