"""The column block's registers and tables."""

import zlib
from dataclasses import replace

from ..config import Config
from ..packing import pack
from ..registers import Access, Bank, Field, Register, Table, event_registers, value_register
from .config import (
    AVERAGES,
    CONVERSION_BITS,
    LEAST_STEP_BITS,
    LOADING_BITS,
    PAIRS_LOG2_BITS,
    SERIAL_BITS,
    SETTLING_BITS,
    TOLERANCE_BITS,
)
from .layout import STATE_BITS, ColumnLayout, State
from .pins import row_bits
from .survey import MOST_SAMPLES

COLOUR_BITS = 2
X_BITS = 13
COUNT_BITS = 16
SAMPLES_BITS = MOST_SAMPLES.bit_length()
PATIENCE_BITS = 20
#: `column_patience` counts in units of 2 ** PATIENCE_UNIT_BITS clocks.
PATIENCE_UNIT_BITS = 10
#: The numbers of the red tables. The other colours follow.
KNOTS_TABLE, ENTRIES_TABLE, STATES_TABLE = 0x20, 0x24, 0x28
CURVE_TABLE = 0x2C

_CONSTANT, _CONTROL, _STATUS = Access.CONSTANT, Access.CONTROL, Access.STATUS
_STATES = ", ".join(f"{state.value} {state.name.lower()}" for state in State)
_TOLERANCE = "Steps of a reading by which a result may seem worse than no correction, and still be applied."
_EVENTS = {
    "done": (0, "A calibration ran to its end."),
    "defect": (1, "A column was flagged, or its result was rejected."),
    "aborted": (2, "A calibration was stopped early."),
    "fixture_silent": (3, "The outside staircase did not answer, which stopped the calibration."),
}


def bank(config: Config) -> Bank:
    layout = ColumnLayout.of(config)
    registers = (*_build(layout), *_operation(), *_options(layout), *_progress(), *_mean(layout))
    return Bank("column", registers, _tables(layout))


def _build(layout: ColumnLayout) -> list[Register]:
    column = layout.column
    facts = (
        (
            "knots",
            0,
            8,
            "Breakpoints for each column; 0 for a full table.",
            0 if layout.full else layout.entries,
        ),
        ("groups", 8, 6, "Test lines.", layout.groups),
        ("entry_bits", 16, 5, "Width of a table entry.", layout.entry.bits),
        ("fraction_bits", 21, 4, "Fraction bits of a reading and of a breakpoint.", layout.error.fraction),
        ("nearest", 25, 1, "The nearest-code inverse is built.", layout.has_nearest),
        ("one_bit", 26, 1, "The comparators give one bit.", column.comparator == "bit"),
        ("parallel", 27, 1, "Results shift a word at a time.", column.readout == "parallel"),
        ("fixture", 28, 1, "The staircase is an outside fixture.", column.staircase == "fixture"),
        ("dedicated_row", 29, 1, "The load is a dedicated row.", column.load == "dedicated"),
    )
    fields = tuple(Field(name, low, bits, _CONSTANT, text, int(is_)) for name, low, bits, text, is_ in facts)
    placement = []
    if layout.placed:
        fields += (Field("placed", 30, 1, _CONSTANT, "The breakpoints lie at listed codes.", 1),)
        crc = zlib.crc32(layout.entry_codes.astype("<u2").tobytes())
        placement.append(
            value_register("column_placement", 0x254, 32, _CONSTANT, "CRC of the breakpoints' codes.", crc)
        )
    return [Register("column_build", 0x200, "How the block was built.", fields), *placement]


def _operation() -> list[Register]:
    commands = (
        Field("start", 0, 1, Access.COMMAND, "Calibrate, with the options as they are now. Ignored if busy."),
        Field("abort", 1, 1, Access.COMMAND, "Open every test switch and stop. Finished columns are kept."),
    )
    status = (
        Field("busy", 0, 1, _STATUS, "A calibration is under way, and the tables cannot be reached."),
        Field("testing", 1, 1, _STATUS, "It has taken over the drivers."),
        Field("second_pass", 2, 1, _STATUS, "It is in the second pass of the order by polarity."),
        Field("valid", 3, 1, _STATUS, "The table was loaded or calibrated since reset."),
        Field("correcting", 4, 1, _STATUS, "Video is being corrected."),
    )
    loaded = Field("loaded", 0, 1, Access.SETTING, "The host has written every column since reset.")
    forget = Field(
        "forget", 1, 1, Access.COMMAND, "Stop trusting what self-calibration left. Ignored if busy."
    )
    events, enable = event_registers("column", 0x210, _EVENTS)
    # These follow only from a start, so that one write is all that a calibration takes.
    endings = tuple(
        replace(each, reset=int(each.name in ("done", "fixture_silent"))) for each in enable.fields
    )
    return [
        Register("column_command", 0x204, "Starts and stops self-calibration.", commands),
        Register("column_status", 0x208, "What the block is doing.", status),
        Register("column_table", 0x20C, "Whether the table may be applied.", (loaded, forget)),
        events,
        replace(enable, fields=endings),
    ]


def _options(layout: ColumnLayout) -> list[Register]:
    column = layout.column
    mode = [
        Field("average", 0, 2, _CONTROL, "0 signed, 1 magnitude, 2 off.", AVERAGES.index(column.average)),
        Field(
            "pairs_log2",
            4,
            PAIRS_LOG2_BITS,
            _CONTROL,
            "Log2 of the readings averaged in each polarity.",
            column.pairs.bit_length() - 1,
        ),
        Field(
            "by_polarity",
            8,
            1,
            _CONTROL,
            "Sweep all columns in one polarity, then all in the other. Ignored if the table cannot hold the readings.",
            int(column.order == "by_polarity"),
        ),
        Field("probes", 9, 1, _CONTROL, "Look for open, shorted and stuck columns.", int(column.probes)),
    ]
    if layout.has_nearest:
        text = "Choose the code whose level is nearest. Without it, a full table subtracts."
        mode.append(Field("nearest", 10, 1, _CONTROL, text, int(column.nearest)))
    if not layout.full:
        text = "Without nearest: 1 takes each error for a count of codes, and 0 divides it by the driver's slope."
        mode.append(Field("subtract", 11, 1, _CONTROL, text, int(column.method == "subtract")))
    if layout.full:
        text = "With nearest: move on to another code only if it measured this many steps higher."
        mode.append(Field("least_step", 12, LEAST_STEP_BITS, _CONTROL, text, column.least_step or 0))
    first, last = _column(_CONTROL), _column(_CONTROL, layout.video.width - 1, layout.colours - 1)
    registers = [
        Register("column_mode", 0x220, "How to measure. Read at the start.", tuple(mode)),
        Register("column_first", 0x224, "The first column to calibrate. Read at the start.", first),
        Register("column_last", 0x228, "The last column to calibrate. Read at the start.", last),
    ]
    loading = layout.load_clocks(column)
    values = [
        ("settling", 0x22C, SETTLING_BITS, "Clocks before each reading, less 2.", column.settling_clocks),
        ("conversion", 0x230, CONVERSION_BITS, "Clocks for a comparator, less 2.", column.conversion_clocks),
        ("serial", 0x234, SERIAL_BITS, "Clocks in half a shift clock, less 2.", column.serial_clocks),
        ("loading", 0x248, LOADING_BITS, "Clocks for the drivers to take a new code, less 2.", loading),
        ("tolerance", 0x24C, TOLERANCE_BITS, _TOLERANCE, column.tolerance or 0),
    ]
    if column.load == "row":
        values.append(("load_row", 0x238, row_bits(layout), "The row that is the load.", column.load_row))
    if column.staircase == "fixture":
        text = f"How long the fixture may take, in units of {1 << PATIENCE_UNIT_BITS} clocks."
        values.append(("patience", 0x23C, PATIENCE_BITS, text, 1 << 17))
    return registers + [
        value_register(f"column_{name}", address, bits, _CONTROL, f"{text} Read at the start.", reset)
        for name, address, bits, text, reset in values
    ]


def _progress() -> list[Register]:
    counts = (
        Field("columns", 0, COUNT_BITS, _STATUS, "Columns finished in this pass."),
        Field("defects", 16, COUNT_BITS, _STATUS, "How many of them were flagged."),
    )
    state = Field("state", 16, STATE_BITS, _STATUS, f"{_STATES}; 0 if none was flagged.")
    rejected = (
        Field("count", 0, COUNT_BITS, _STATUS, "How many of the flagged columns these are."),
        Field("latest", 16, 1, _STATUS, "The column in column_defect is one of them."),
    )
    return [
        Register("column_progress", 0x240, "How far the latest calibration has come.", counts),
        Register("column_defect", 0x244, "The column that it flagged last.", (*_column(_STATUS), state)),
        Register("column_rejected", 0x250, "Results that might have made a column worse.", rejected),
    ]


def _mean(layout: ColumnLayout) -> list[Register]:
    text = "Sampled columns that counted in the latest mean. With 0, the curve is straight."
    return [value_register("column_mean", 0x258, SAMPLES_BITS, _STATUS, text)] * layout.learns_mean


def _column(access: Access, x: int = 0, colour: int = 0) -> tuple[Field, Field]:
    return (
        Field("colour", 0, COLOUR_BITS, access, "Its colour: 0 red, 1 green, 2 blue, 3 white.", colour),
        Field("x", COLOUR_BITS, X_BITS, access, "Its pixel, from the left.", x),
    )


def _tables(layout: ColumnLayout) -> tuple[Table, ...]:
    width, bits = layout.video.width, layout.entry.bits
    tables = []
    for index, colour in enumerate(layout.video.colours):
        if layout.full:
            text = f"What is added to each code, signed, at index x * {layout.codes} + code."
            tables += [
                Table(f"column_entries_{colour}", ENTRIES_TABLE + index, width * layout.codes, bits, text),
                Table(
                    f"column_states_{colour}", STATES_TABLE + index, width, STATE_BITS, f"By x: {_STATES}."
                ),
            ]
        else:
            text = (
                f"By x: {layout.entries} words with a signed breakpoint in the low {bits} bits, "
                f"then one with the state ({_STATES}), whose write stores the column."
            )
            tables.append(
                Table(
                    f"column_knots_{colour}",
                    KNOTS_TABLE + index,
                    width,
                    32 * layout.entries + STATE_BITS,
                    text,
                )
            )
    if layout.column.curve:
        bits = layout.code_bits + layout.error.fraction
        text = (
            "By wanted code: the reference's code, with a reading's fraction bits. Refuses writes while busy."
        )
        tables.append(
            Table("column_curve", CURVE_TABLE, layout.codes, bits, text, pack([(layout.curve, bits)]))
        )
    return tuple(tables)
