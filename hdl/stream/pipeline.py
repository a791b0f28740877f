"""What every stage of the picture pipeline shares.

The pipeline never stalls: each clock, one *slot* moves one stage on, with a beat in it or empty. A beat is
admitted only when the output queue has room for it and its table entries are at hand. So a stage is plain
feed-forward logic with a fixed `latency`, and no enable or ready runs through it.
"""

from collections.abc import Iterable
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike, ValueLike
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ...spec.video import Video

#: What travels beside the pixels. An empty slot may carry `abandon` or `apply`, and nothing else.
SLOT = data.StructLayout(
    {
        "valid": 1,  # the slot holds a beat
        "first": 1,  # its tuser
        "last": 1,  # its tlast
        # The beat's position is known. Placed beats come in raster order from a frame's start, without
        # holes, until `frame_end` or `abandon`. Other beats pass through with no per-position work.
        "placed": 1,
        "line_end": 1,  # placed, and the last beat of its line by count
        "frame_end": 1,  # placed, and the last beat of the last line
        "abandon": 1,  # an empty slot: the frame was malformed, and the next placed beat starts a new one
        # Load settings as this slot passes. It is a frame's last beat, or lies between frames. No register
        # changes while it is in the pipeline, and one is sent after reset.
        "apply": 1,
    }
)

#: A source of per-position data that may be late. `ready` is a register: the next placed beat can be served.
#: `take` is high in the clock in which a placed beat is admitted, one before its slot is stage 0. When the
#: core is told never to stall, `take` can come without `ready`: that beat may then go unserved.
#: `frame_end` comes with the `take` of a frame's last beat.
SUPPLY = wiring.Signature({"ready": Out(1), "take": In(1), "frame_end": In(1)})


def pixels(video: Video, shape: ShapeLike) -> data.ArrayLayout:
    """One beat's subpixels, indexed [lane][colour], leftmost and red first."""
    return data.ArrayLayout(data.ArrayLayout(shape, len(video.colours)), video.pixels_per_clock)


def subpixels(video: Video) -> list[tuple[int, int]]:
    return [(lane, colour) for lane in range(video.pixels_per_clock) for colour in range(len(video.colours))]


def staged(m: Module, value: ValueLike, name: str, clocks: int = 1) -> Any:
    """`value`, `clocks` later, through registers that have no reset."""
    for clock in range(clocks):
        register = Signal.like(
            value, name=f"{name}_{clock}" if clocks > 1 else name, reset_less=True, init=None
        )
        m.d.sync += register.eq(value)
        value = register
    return value


def staged_product(m: Module, product: Value, name: str) -> Signal:
    """A multiplier's result, two clocks later.

    Unless the first register is kept, Yosys 0.71's `synth_ice40 -dsp` drops the multiplier, with only a warning.
    """
    first = Signal(product.shape(), name=f"{name}_0", reset_less=True, attrs={"keep": "true"})
    second = Signal(product.shape(), name=f"{name}_1", reset_less=True)
    m.d.sync += [first.eq(product), second.eq(first)]
    return second


def slot_stages(m: Module, slot: data.View, clocks: int) -> list[data.View]:
    """`slot` 0 to `clocks` clocks later. Reset empties them."""
    stages = [slot]
    for clock in range(1, clocks + 1):
        stages.append(Signal(SLOT, name=f"slot_{clock}"))
        m.d.sync += stages[-1].eq(stages[-2])
    return stages


def in_force(m: Module, setting: Value, slot: data.View, name: str) -> Signal:
    """The copy of a setting that holds for the whole frame at the stage where `slot` is."""
    register = Signal(setting.shape(), name=name, reset_less=True)
    with m.If(slot.apply):
        m.d.sync += register.eq(setting)
    return register


def selected(choices: Iterable[tuple[Value, Value | int]]) -> Value:
    """The value whose flag is high, or 0. At most one flag may be, which spares a chain of priorities."""
    result = Const(0)
    for flag, choice in choices:
        value = Value.cast(choice)
        result |= value & flag.replicate(len(value))
    return result


def exceeds(value: Value, limit: Value | int) -> Value:
    """value > limit, on a carry chain. Yosys makes a comparison of LUTs, four or five deep, for an ECP5."""
    return (limit - value)[-1]


def saturated(value: Value, bits: int, *, signed: bool = False) -> Value:
    """`value` limited to `bits` bits, by looking at its top bits rather than by comparing."""
    negative = value[-1] if value.shape().signed else 0
    if not signed:
        return Mux(negative, 0, Mux(value[bits:].any(), (1 << bits) - 1, value[:bits]))
    top = value[bits - 1 :]
    limit = Cat((~top[-1]).replicate(bits - 1), top[-1])
    return Mux(top.all() | ~top.any(), value[:bits], limit).as_signed()


def saturated_drive(value: Value, bits: int, fraction: int) -> Value:
    """A drive with `fraction` bits of fraction, limited to 0 and the highest code, which has no fraction."""
    whole = value.shift_right(fraction)
    at_limit = whole[:bits].all() | whole[bits:].any()
    part = [Mux(at_limit, 0, value[:fraction])] if fraction else []
    return Cat(*part, saturated(whole, bits)[:bits])
