"""Lets the levels and the counts share one read port."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from ...spec.formats import power_of_two_at_least
from ..stream.pipeline import staged
from .ports import read_port

_LENGTH_BITS = 5
#: The most bursts that both clients together should have in flight. A deeper LUT RAM is too slow to read.
MOST_BURSTS = 63


class ReadArbiter(wiring.Component):
    """Serves two clients in turn, and remembers the order so as to send each its own data.

    Client n has at most `bursts[n]` bursts in flight. That keeps the levels, whose ring empties a row at a time,
    from queueing a whole row in front of other users of the memory. Data takes one more clock.

    Members
    -------
    clients
        The two readers (see `read_port`), whose bursts are at most 32 words long.
    port
        Their requests, each two clocks after it was made. It is `behind` when either of them is.
    """

    def __init__(self, bus_bits: int, bursts: tuple[int, int]) -> None:
        self._bursts = bursts
        super().__init__({"clients": In(read_port(bus_bits)).array(2), "port": Out(read_port(bus_bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        burst, beat = self.port.burst, self.port.beat
        depth = power_of_two_at_least(sum(self._bursts) + 1)
        m.submodules.order = order = memory.Memory(shape=_LENGTH_BITS + 2, depth=depth, init=[])
        newest, oldest = order.write_port(), order.read_port(domain="comb")

        # `owner` and `left` describe the burst now arriving; the one after it waits at the head of `order`.
        granted = Signal(2)
        turn = Signal()
        ended = Signal(2)
        owner = Signal()
        left = Signal(_LENGTH_BITS)
        last = Signal()
        loaded = Signal()
        head = Signal(range(depth))
        tail = Signal(range(depth))
        word = staged(m, beat.payload, "word")  # the clients' RAMs may lie far apart
        wanting = []
        for number, (client, most) in enumerate(zip(self.clients, self._bursts, strict=True)):
            in_flight = Signal(range(most + 1), name=f"in_flight_{number}")
            m.d.sync += in_flight.eq(in_flight + granted[number] - ended[number])
            wanting.append(client.burst.valid & staged(m, in_flight < most, f"has_room_{number}"))
            m.d.comb += [client.burst.ready.eq(granted[number]), client.beat.payload.eq(word)]
            m.d.sync += client.beat.valid.eq(beat.valid & (owner == number))
        m.d.comb += self.port.behind.eq(Cat(client.behind for client in self.clients).any())
        second = wanting[1] & (turn | ~wanting[0])
        free = ~burst.valid & ~granted.any()
        m.d.sync += [
            granted.eq(Mux(free, Cat(wanting[0] & ~second, second), 0)),
            burst.valid.eq(granted.any() | burst.valid & ~burst.ready),
            ended.eq(Mux(beat.valid & last, 1 << owner, 0)),
        ]
        asked = Mux(granted[1], self.clients[1].burst.payload, self.clients[0].burst.payload)
        with m.If(granted.any()):
            m.d.sync += [burst.payload.eq(asked), turn.eq(granted[0]), tail.eq(tail + 1)]
        # Whether a burst is one word long is stored too, since the way out of `order` is slow enough without that.
        length = burst.payload.shape()(asked).length[:_LENGTH_BITS]
        m.d.comb += [
            newest.en.eq(granted.any()),
            newest.addr.eq(tail),
            newest.data.eq(Cat(granted[1], length, length == 0)),
            oldest.addr.eq(head),
        ]

        with m.If(~loaded | beat.valid & last):
            m.d.sync += [loaded.eq(head != tail), head.eq(head + (head != tail))]
            m.d.sync += Cat(owner, left, last).eq(oldest.data)
        with m.Elif(beat.valid):
            m.d.sync += [left.eq(left - 1), last.eq(left == 1)]
        return m
