"""A block RAM that video reads at full rate and the host loads and reads back."""

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out

from ...spec.packing import to_integers
from ...spec.registers import Table
from ..stream.pipeline import staged
from .ports import TABLE_BUS

#: The words that a LUT RAM holds without a multiplexer after it.
LUT_RAM_DEPTH = 16


class TableMemory(wiring.Component):
    """entry[n] = table[index[n]], three clocks later, for each of `readers` readers in every clock.

    Each reader has its own copy with one write port and one registered read port, which every FPGA's block
    RAM offers. The host reads through the first copy.

    Members
    -------
    bus
        The host's access to the table, a word at a time.
    locked
        While it is high the host's writes are refused, so that the picture cannot change inside a frame.
    busy
        Video uses `index` in this clock. A read by the host waits for a clock in which it is low.
    index
        The entry that each reader wants.
    entry
        What each reader gets.
    fill, fill_index, fill_entry
        If `filled`: the core's own write of one entry, which needs `locked`.
    """

    latency = 3

    def __init__(self, table: Table, readers: int = 1, *, live: bool = False, filled: bool = False) -> None:
        """A `live` table is written while it is read. A read that meets a write gives the old entry."""
        self._attributes = {"ram_style": "block"} if live else ram_attributes()
        self._table = table
        self._readers, self._filled = readers, filled
        fill = {"fill": In(1), "fill_index": In(range(table.depth)), "fill_entry": In(table.width)}
        super().__init__(
            {
                "bus": In(TABLE_BUS),
                "locked": In(1),
                "busy": In(1),
                "index": In(data.ArrayLayout(max(1, (table.depth - 1).bit_length()), readers)),
                "entry": Out(data.ArrayLayout(table.width, readers)),
                **(fill if filled else {}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, table = self.bus, self._table
        host_index = bus.index[: len(self.index[0])]
        words = range(table.words_per_entry)

        chosen = Signal()
        write = Signal(len(words))
        refuse = Signal()
        reading = Signal()
        m.d.sync += [
            chosen.eq(bus.start & (bus.table == table.number)),
            refuse.eq(chosen & bus.write & self.locked),
            write.eq(
                Mux(chosen & bus.write & ~self.locked, Cat(_is_word(bus, n, len(words)) for n in words), 0)
            ),
            reading.eq(chosen & ~bus.write | reading & self.busy),
        ]
        read_progress = Signal(self.latency)
        m.d.sync += read_progress.eq(Cat(reading & ~self.busy, read_progress))

        initial = [] if table.initial is None else to_integers(table.initial)
        for reader in range(self._readers):
            index = self.index[reader] if reader else Mux(self.busy, self.index[0], host_index)
            address = staged(m, index, f"address_{reader}")
            for word in words:
                width = min(32, table.width - 32 * word)
                contents = [entry >> 32 * word & 0xFFFFFFFF for entry in initial]
                ram = memory.Memory(
                    shape=width, depth=max(2, table.depth), init=contents, attrs=self._attributes
                )
                m.submodules[f"ram_{reader}_{word}"] = ram
                write_port, read_port = ram.write_port(), ram.read_port()
                m.d.comb += [
                    write_port.en.eq(write[word]),
                    write_port.addr.eq(host_index),
                    write_port.data.eq(bus.write_data),
                    read_port.addr.eq(address),
                    self.entry[reader][32 * word :].eq(staged(m, read_port.data, f"read_{reader}_{word}")),
                ]
                if self._filled:
                    with m.If(self.fill):
                        m.d.comb += [write_port.en.eq(1), write_port.addr.eq(self.fill_index)]
                        m.d.comb += write_port.data.eq(self.fill_entry[32 * word :])

        parts = Array(self.entry[0][32 * word : 32 * word + 32] for word in words)
        word_read = parts[bus.word[: (len(words) - 1).bit_length()]]
        m.d.comb += [
            bus.done.eq(refuse | write.any() | read_progress[-1]),
            bus.refused.eq(refuse),
            bus.read_data.eq(Mux(read_progress[-1], word_read, 0)),
        ]
        return m


def _is_word(bus: wiring.PureInterface, word: int, count: int) -> Signal:
    return bus.word[: (count - 1).bit_length()] == word


def ram_attributes() -> dict[str, int | str]:
    """For a block RAM whose result is unused when it is read and written at one address in one clock.

    Without `no_rw_check`, Yosys builds registers and a multiplexer round the RAM to return the old contents.
    """
    return {"no_rw_check": 1, "ram_style": "block"}


def queue_attributes(depth: int) -> dict[str, int | str]:
    """The same for a queue of bus words. One that LUT RAM can hold would leave a row of block RAMs nearly empty."""
    return ram_attributes() if depth > LUT_RAM_DEPTH else {"no_rw_check": 1}
