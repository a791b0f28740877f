"""The queue behind the pipeline, which lets the output stall while the pipeline never does."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from ...spec.formats import power_of_two_at_least
from ...spec.video import Video
from ..bus.axi import axi_stream
from ..bus.table_memory import ram_attributes
from ..lib.skid_buffer import SkidBuffer
from .pipeline import SLOT, pixels, subpixels

#: Beats that can still be admitted after the count says stop, as the news passes through its registers.
_OVERRUN = 4


class OutputQueue(wiring.Component):
    """Four clocks of latency. `admitted` books a place for a beat that arrives `pipeline_clocks` later.

    Members
    -------
    admitted
        High for each beat that enters the pipeline.
    room
        More beats may be admitted. It falls early enough for the flow control to act on it two clocks late.
    slot, codes
        The end of the pipeline: a slot, and the output codes of its beat.
    video
        AXI4-Stream video, as it leaves the core. Lanes beyond the picture are 0.
    """

    latency = 4

    def __init__(self, video: Video, pipeline_clocks: int) -> None:
        self._video = video
        self.depth = power_of_two_at_least(pipeline_clocks + 2 * _OVERRUN)
        super().__init__(
            {
                "admitted": In(1),
                "room": Out(1),
                "slot": In(SLOT),
                "codes": In(pixels(video, video.output_bits)),
                "video": Out(axi_stream(video.tdata_bits(video.output_bits))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        video, slot, port = self._video, self.slot, self.video
        components = [
            Mux(slot.last, 0, self.codes[lane][colour])
            if video.is_padding(lane)
            else self.codes[lane][colour]
            for lane, colour in sorted(subpixels(video), key=lambda each: video.component_position(*each))
        ]
        beat = Cat(slot.first, slot.last, *components)

        m.submodules.ram = ram = memory.Memory(
            shape=len(beat), depth=self.depth, init=[], attrs=ram_attributes()
        )
        m.submodules.skid = skid = SkidBuffer(len(beat))
        write_port, read_port = ram.write_port(), ram.read_port()
        written, read, booked = (
            Signal(range(2 * self.depth), name=name) for name in ("written", "read", "booked")
        )
        m.d.comb += [write_port.en.eq(slot.valid), write_port.addr.eq(written), write_port.data.eq(beat)]
        with m.If(slot.valid):
            m.d.sync += written.eq(written + 1)

        advance, waiting = skid.i.ready, written != read
        fetched = Signal()
        held = Signal(len(beat), reset_less=True)
        m.d.comb += [read_port.en.eq(advance), read_port.addr.eq(read), skid.i.payload.eq(held)]
        # As a Mux, and not under the If, it can become a RAM block's own output register.
        m.d.sync += held.eq(Mux(advance, read_port.data, held))
        with m.If(advance):
            m.d.sync += [fetched.eq(waiting), skid.i.valid.eq(fetched)]
            with m.If(waiting):
                m.d.sync += read.eq(read + 1)

        with m.If(self.admitted):
            m.d.sync += booked.eq(booked + 1)
        m.d.sync += self.room.eq((booked - read)[: len(read)] <= self.depth - _OVERRUN)

        m.d.comb += [
            port.tvalid.eq(skid.o.valid),
            Cat(port.tuser, port.tlast, port.tdata).eq(skid.o.payload),
            skid.o.ready.eq(port.tready),
        ]
        return m
