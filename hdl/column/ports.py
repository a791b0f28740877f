"""What the parts of the column block pass between them.

Most work is asked for in one way: `request` is held, with whatever describes the work, until `done` is high
for one clock. The asker drops it on that edge.
"""

from enum import Enum

from amaranth import Cat, Const, Shape, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ...spec.column.config import (
    AVERAGES,
    CONVERSION_BITS,
    LEAST_STEP_BITS,
    PAIRS_LOG2_BITS,
    SERIAL_BITS,
    SETTLING_BITS,
)
from ...spec.column.layout import STATE_BITS, ColumnLayout
from ...spec.column.pins import pins, row_bits
from ...spec.column.registers import COLOUR_BITS, PATIENCE_BITS, X_BITS

#: As a number, this rises from left to right, so ranges need no multiplication by the count of colours.
COLUMN = data.StructLayout({"colour": COLOUR_BITS, "x": X_BITS})
#: Members of a component that takes requests.
TASK = {"request": In(1), "done": Out(1)}
MAGNITUDE, OFF = AVERAGES.index("magnitude"), AVERAGES.index("off")


class Role(Enum):
    """What becomes of the mean of a run of readings."""

    KEEP = 0  # it waits for the other polarity
    COMBINE = 1  # it joins the one that was kept
    ALONE = 2  # it is the result
    RECALL = 3  # it joins the one that the first pass left in the table


def options(layout: ColumnLayout) -> data.StructLayout:
    """The registers that describe a calibration, as they were at its start."""
    return data.StructLayout(
        {
            "average": 2,
            "pairs_log2": PAIRS_LOG2_BITS,
            "two_passes": 1,
            "probes": 1,
            "nearest": 1,
            "least_step": LEAST_STEP_BITS,
            "first": COLUMN.size,
            "last": COLUMN.size,
            "settling": SETTLING_BITS,
            "conversion": CONVERSION_BITS,
            "serial": SERIAL_BITS,
            "load_row": row_bits(layout),
            "patience": PATIENCE_BITS,
        }
    )


def error(layout: ColumnLayout) -> Shape:
    return signed(layout.error.bits)


def tag(layout: ColumnLayout) -> data.StructLayout:
    """What a reading is for: a `probe`, or the `first`, `last` or another of a run at one `point`."""
    return data.StructLayout(
        {"probing": 1, "probe": 3, "point": range(layout.most_points), "first": 1, "last": 1, "role": Role}
    )


def readings(layout: ColumnLayout, value: Shape | None = None) -> stream.Signature:
    """One comparator's answer each, line 0 first."""
    fields = {"line": range(layout.groups), "value": value or error(layout), "answered": 1}
    return stream.Signature(data.StructLayout(fields))


def errors(layout: ColumnLayout) -> stream.Signature:
    fields = {"line": range(layout.groups), "point": range(layout.most_points), "error": error(layout)}
    return stream.Signature(data.StructLayout(fields))


def table_port(layout: ColumnLayout) -> wiring.Signature:
    """Access to one entry, or one state, of the table.

    `read` and the two writes are high for one clock, with what they need. A write can come in every clock,
    but not while a read waits to be `answered`. A knot table takes a column's knots in order, and stores them
    all with its state.
    """
    return wiring.Signature(
        {
            "read": Out(1),
            "write_entry": Out(1),
            "write_state": Out(1),
            "column": Out(COLUMN),
            "index": Out(range(layout.entries)),
            "value": Out(layout.entry.bits),
            "answered": In(1),
            "entry": In(layout.entry.bits),
            "state": In(STATE_BITS),
        }
    )


def pin_signature(layout: ColumnLayout) -> wiring.Signature:
    return wiring.Signature({pin.name: (Out if pin.output else In)(pin.width) for pin in pins(layout)})


def entry_code(layout: ColumnLayout, index: Value) -> Value:
    """The code at which a table entry is measured."""
    code = Cat(Const(0, layout.span_bits), index)
    return (code | code[layout.code_bits :].any().replicate(layout.code_bits))[: layout.code_bits]
