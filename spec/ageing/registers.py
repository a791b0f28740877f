"""The ageing block's registers and tables."""

from math import prod

from ..config import WINDOW_BYTES, Config
from ..formats import GAIN
from ..registers import Access, Bank, Field, Register, Table, event_registers, value_register
from ..video import Video
from .config import AgeingLayout
from .formats import COUNT, DEFAULT_INTERVAL, HEAT, INCREMENT, WEIGHT
from .words import word_tables

#: Rounds between sensings: an hour at the default interval and 60 Hz.
DEFAULT_SENSE_ROUNDS = 167
#: Where `ageing_patches` keeps the level that a patch's stress is counted from.
PATCH_LEVEL_SHIFT = 16

EVENTS = {
    "updated": (0, "A new gain curve has taken effect."),
    "adc_fault": (1, "The ADC is silent or stuck, or most readings are outside the window. No gain moved."),
    "implausible": (2, "A patch's reading was ignored."),
    "patch_past_end": (3, "A patch has worn beyond the learnt table, and was ignored."),
    "past_end": (4, "A picture pixel has worn beyond the learnt table, and has the table's last gain."),
    "capped": (5, "A picture pixel's gain is held at the cap, or at the total cap."),
    "clipped": (6, "A subpixel's compensated value was beyond the working range, or at full drive."),
    "history_cleared": (7, "Counting began from zero. A restore withdraws this event."),
    "sample_missed": (8, "Video that may not stall came while the counters were busy."),
    "memory_error": (9, "Memory answered with an error. Counts that could not be read were left alone."),
    "underrun": (10, "Levels came late for video that may not stall. Their pixels had gain 1."),
    "blank_short": (
        11,
        "A frame cut the dummy section short, or two blanking intervals in a row were too short for a reading.",
    ),
}

_WORD_TABLES = {
    "parameters": "Lowest and highest reading, outlier and noise limits, ratio, step, cap and gain law.",
    "roots": "For each colour, pairs of a gain on light and the gain on the working value that gives it.",
    "initial": "For each colour, the gain curve that a new history starts with.",
    "learnt": "For each colour, 64 points of stress, ΔV and gain on light. A stress of 0 is an empty point.",
    "luminance": "The meter's reading of each patch, in any unit; 0 for none.",
    "state": "Gain curves, first readings, breakpoints and first luminances. Written only while stopped.",
    "log": "Each patch's stress, ΔV and good subpixels at the last sensing, then each site's reading.",
}

_CONTROL, _SETTING, _STATUS = Access.CONTROL, Access.SETTING, Access.STATUS


def bank(config: Config) -> Bank:
    layout = AgeingLayout.of(config)
    registers = [
        *constants(layout),
        *event_registers("ageing", 0x410, EVENTS, withdrawn=("history_cleared",)),
        *_counting(),
        *_sensing(),
        _heat_points(),
        *_panel_timing(config.video),
        *_operation(),
    ]
    if layout.external:
        text = "Address of the counters. Its low 12 bits are taken as 0. Read when the block starts."
        address = config.ageing_address % WINDOW_BYTES
        registers.append(value_register("ageing_base", 0x428, 32, _CONTROL, text, address))
    for index, colour in enumerate(config.video.colours if config.demura else ""):
        text = "The most that ageing may raise demura's gain to, on the working value. 0x4000 is 1, and 0 no limit."
        registers.append(
            value_register(f"ageing_total_cap_{colour}", 0x460 + 4 * index, GAIN.bits, _SETTING, text)
        )
    return Bank("ageing", tuple(sorted(registers, key=lambda each: each.address)), tuple(_tables(layout)))


def default_panel_timing(video: Video) -> dict[str, int]:
    """Pulse widths in clocks that suit lines with no blanking between them."""
    beats = video.beats_per_line
    latch = min(max(1, beats // 32), 255)
    return {
        "latch": latch,
        "shift": max(1, beats // 2),
        "scan_start": latch,
        "scan_end": max(beats, latch + 1),
    }


def constants(layout: AgeingLayout) -> list[Register]:
    def constant(name: str, address: int, text: str, *fields: tuple[str, int, int, str, int]) -> Register:
        made = (
            Field(each, low, width, Access.CONSTANT, what, value) for each, low, width, what, value in fields
        )
        return Register(name, address, text, tuple(made))

    ageing = layout.ageing
    return [
        constant(
            "ageing_build",
            0x400,
            "How the block was built.",
            ("block_width", 0, 4, "Pixels across a cell.", layout.block_width),
            ("block_height", 4, 4, "Lines in a cell.", layout.block_height),
            ("patches", 8, 5, "Driven patches of each colour.", ageing.patches),
            ("patch_subpixels", 16, 5, "Sensed subpixels in a patch.", ageing.patch_subpixels),
            ("adc_bits", 24, 5, "Width of the ADC's result.", ageing.adc_bits),
            ("input_tap", 30, 1, "Stress is counted from the input code.", int(ageing.tap == "input")),
            ("external", 31, 1, "The counters are in external memory.", int(layout.external)),
        ),
        constant(
            "ageing_cells",
            0x404,
            "The grid of cells.",
            ("columns", 0, 14, "Cells across.", layout.columns),
            ("rows", 16, 14, "Cells down.", layout.rows),
        ),
        constant(
            "ageing_slots",
            0x408,
            "A count's slot is row × per_row + (column × repeat + copy) × per_cell + colour.",
            ("per_row", 0, 17, "Slots in a row of cells.", layout.slots_per_row),
            ("per_cell", 20, 3, "Slots in a stored cell.", layout.slots_per_cell),
            ("repeat", 24, 4, "Copies of each cell.", layout.repeat),
        ),
    ]


def _heat_points() -> Register:
    # Status, not constants, so that a core without a grid keeps its fingerprint.
    points = (
        Field("columns", 0, 6, _STATUS, "Points across."),
        Field("rows", 8, 6, _STATUS, "Points down."),
    )
    return Register("ageing_heat_points", 0x40C, "The size of the heat grid; 0 without one.", points)


def _counting() -> list[Register]:
    intervals = (
        Field(
            "frames", 0, 16, _SETTING, "Frames in a round, which samples every cell once.", DEFAULT_INTERVAL
        ),
        Field("rounds", 16, 16, _CONTROL, "Rounds between sensings; 0 for none.", DEFAULT_SENSE_ROUNDS),
    )
    return [
        Register(
            "ageing_interval", 0x420, "How often stress is counted and the patches are sensed.", intervals
        ),
        value_register("ageing_phi", 0x424, INCREMENT.bits, _SETTING, "Φ: added to a count at each sample."),
    ]


def _sensing() -> list[Register]:
    charge = (
        Field("precharge", 0, 16, _CONTROL, "Clocks with REF and SEN on.", 300),
        Field("discharge", 16, 16, _CONTROL, "Clocks with SEN alone on.", 3000),
    )
    conversion = (
        Field("sample", 0, 16, _CONTROL, "Clocks with SEN and SAM on.", 300),
        Field("timeout", 16, 16, _CONTROL, "Clocks that the ADC may take.", 3000),
    )
    return [
        Register("ageing_sense_charge", 0x430, "The first two phases of a reading.", charge),
        Register("ageing_sense_convert", 0x434, "The last phase of a reading, and the ADC.", conversion),
    ]


def _panel_timing(video: Video) -> list[Register]:
    reset = default_panel_timing(video)
    pulses = (
        Field("latch", 0, 8, _CONTROL, "Clocks for which SOE is high.", reset["latch"]),
        Field("shift", 16, 14, _CONTROL, "Clocks for which GSC is high.", reset["shift"]),
    )
    scan = (
        Field("start", 0, 8, _CONTROL, "The clock at which GOE rises.", reset["scan_start"]),
        Field("end", 16, 14, _CONTROL, "The clock at which GOE falls.", reset["scan_end"]),
    )
    return [
        Register("ageing_panel_pulses", 0x440, "Pulses that start when a line is latched.", pulses),
        Register("ageing_panel_scan", 0x444, "When a row is on, counted from its line's latch.", scan),
    ]


def _operation() -> list[Register]:
    command = Access.COMMAND
    status = (
        Field("running", 0, 1, _STATUS, "Gains are applied."),
        Field("stopped", 1, 1, _STATUS, "Nothing is under way, and history may be written."),
        Field("frozen", 2, 1, _STATUS, "Gains are applied, and history stands still."),
        Field("busy", 3, 1, _STATUS, "A sample, a sensing or a command is waiting or under way."),
    )
    history = (
        Field("keep", 0, 1, _CONTROL, "Start from the history in memory, even just after reset."),
        Field("present", 1, 1, _STATUS, "There is a history, which starting again keeps."),
        Field("discard", 2, 1, command, "While stopped: make the next start clear the history."),
    )
    commands = (
        Field("sense", 0, 1, command, "Sense the patches and correct the gains now."),
        Field(
            "first_light", 1, 1, command, "Empty the learnt table, and keep ageing_luminance as the first."
        ),
        Field("learn", 2, 1, command, "Sense the patches and add a point for each luminance given."),
        Field("refresh", 3, 1, command, "Move the gains one step towards the learnt table, without sensing."),
    )
    control = (
        Field("run", 0, 1, _CONTROL, "Count and compensate, from the next frame. Video waits for the start."),
        Field("freeze", 1, 1, _CONTROL, "Pause counting and sensing, from the next frame."),
    )
    return [
        Register("ageing_status", 0x450, "What the block is doing.", status),
        Register("ageing_history", 0x454, "What becomes of the wear history at a start.", history),
        Register("ageing_command", 0x458, "Work for the block to do when it is running.", commands),
        Register("ageing_control", 0x45C, "Starts and stops the block. Written last.", control),
    ]


def _tables(layout: AgeingLayout) -> list[Table]:
    patches = "Each patch's drive in the low bits, and from bit 16 the level that its stress is counted from."
    schedule = "Which pixels are sampled next; rounds since the last sensing. Written only while stopped."
    counts = "count. Written only while stopped."
    tables = [
        Table("ageing_patches", 0x34, layout.patch_count, PATCH_LEVEL_SHIFT + layout.tap_bits, patches),
        Table("ageing_schedule", 0x35, 2, 32, schedule),
        Table("ageing_patch_counts", 0x36, layout.patch_count, COUNT.bits, f"Each patch's {counts}"),
    ]
    if not layout.external:
        tables.append(Table("ageing_counts", 0x37, layout.slot_count, COUNT.bits, f"Each slot's {counts}"))
    if layout.ageing.heat_grid:
        text = "Wear factors, row by row, and last the test strip's. 0x1000 is 1. Written at any time."
        tables.append(Table("ageing_heat", 0x40, prod(layout.heat_shape) + 1, HEAT.bits, text))
    for index, colour in enumerate(layout.video.colours):
        text = "α for each drive or input code: a 17-bit mantissa, and above it a bit that divides it by 256."
        depth = 1 << layout.weight_index_bits
        tables.append(Table(f"ageing_weights_{colour}", 0x30 + index, depth, WEIGHT.bits + 1, text))
    for index, (name, words) in enumerate(word_tables(layout).items()):
        tables.append(Table(f"ageing_{name}", 0x38 + index, words.depth, 32, _WORD_TABLES[name]))
    return sorted(tables, key=lambda each: each.number)
