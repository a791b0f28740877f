"""How long a self-calibration takes."""

from .config import ColumnConfig
from .layout import ColumnLayout, Probe


def calibration_clocks(layout: ColumnLayout, options: ColumnConfig | None = None) -> int:
    """Clocks to calibrate every column, to within a few percent. A fixture's own time comes on top."""
    options = options or layout.column
    pulse, settling = 2 * (options.serial_clocks + 2), options.settling_clocks + 2
    capture = options.conversion_clocks + 2 + pulse + 4
    shift_out = layout.groups * (pulse * (layout.result_bits // layout.result_pins) + 1)
    polarities = 1 if options.average == "off" else 2
    passes = polarities if options.order == "by_polarity" else 1
    swap = pulse + 1 if polarities > passes else 0
    if layout.column.comparator == "bit":
        reading = layout.error.bits * (settling + capture + shift_out + 1) + 6
    else:
        # The results of one reading are shifted out and worked on while the next settles.
        work = layout.groups * (10 + 8 * layout.has_nearest // polarities)
        reading = max(settling + 4 + swap // options.pairs, shift_out + work) + capture
        swap = 0
    points = layout.codes if options.nearest else layout.entries
    probes = options.probes * len(Probe) * (reading + settling + pulse)
    sweep = points * polarities * (options.pairs * reading + swap)
    fill = layout.groups * (points * (8 if layout.has_nearest else 5) + layout.entries * 4 + 12)
    return layout.positions * (probes + sweep + passes * (fill + shift_out + pulse))
