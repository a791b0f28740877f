"""The table that the core makes of its comparators' readings. Both sweep orders give the same one."""

from dataclasses import dataclass

import numpy as np

from ...spec.column.calibration import ColumnCalibration
from ...spec.column.config import Average
from ...spec.column.layout import ColumnLayout, Probe, State
from ...spec.config import Config
from ..arithmetic import round_shift


@dataclass(frozen=True)
class Readings:
    """One column's readings, as codes of `ColumnLayout.error`."""

    #: (points, polarities, pairs). The points are every code, or the knots if those are all that is needed.
    sweep: np.ndarray
    #: One for each `Probe`, or None if the probes are off.
    probes: np.ndarray | None = None
    #: The comparator answered every time.
    answered: bool = True


def calibrate(
    config: Config,
    readings: dict[int, Readings],
    average: Average,
    *,
    nearest: bool,
    least_step: int = 0,
    earlier: ColumnCalibration | None = None,
) -> ColumnCalibration:
    """The table after the columns in `readings`, by number, are calibrated. The rest stay as in `earlier`."""
    layout = ColumnLayout.of(config)
    entries, states = np.zeros((layout.columns, layout.entries), np.int64), np.zeros(layout.columns, np.uint8)
    if earlier is not None:
        entries[:], states[:] = earlier.entries.reshape(entries.shape), earlier.states.ravel()
    for column, taken in readings.items():
        states[column] = diagnose(layout, taken)
        if states[column] == State.CALIBRATED:
            error = errors(taken.sweep, average)
            entries[column] = invert(layout, error, nearest=nearest, least_step=least_step)
    return ColumnCalibration.from_columns(layout, entries, states)


def approximate(decisions: np.ndarray) -> np.ndarray:
    """The reading that a one-bit comparator's decisions spell, first to last along the last axis."""
    bits = decisions.shape[-1]
    return decisions.astype(np.int64) @ (1 << np.arange(bits)[::-1]) - (1 << bits - 1)


def errors(sweep: np.ndarray, average: Average) -> np.ndarray:
    """Each point's error: the mean reading of each polarity, and then the two combined."""
    means = round_shift(sweep.sum(axis=-1), sweep.shape[-1].bit_length() - 1)
    if average == "off":
        return means[..., 0]
    straight, swapped = means[..., 0], means[..., 1]
    if average == "signed":
        return round_shift(straight - swapped, 1)
    return round_shift(np.where(straight < swapped, -1, 1) * (abs(straight) + abs(swapped)), 1)


def invert(layout: ColumnLayout, error: np.ndarray, *, nearest: bool, least_step: int = 0) -> np.ndarray:
    """One column's entries."""
    fraction = layout.error.fraction
    if not nearest:
        return round_shift(-error, fraction) if layout.full else -error
    wanted = layout.entry_codes
    levels = (np.arange(layout.codes) << fraction) + error
    codes = nearest_codes(levels, wanted << fraction)
    if not layout.full:
        # A knot keeps the fraction, and so points past the driver's end if the wanted level lies there.
        return -error[codes]
    # Noise can put two close levels in the wrong order, and a move between them could then be a step down.
    for index in range(1, len(codes)):
        if levels[codes[index]] < levels[codes[index - 1]] + least_step:
            codes[index] = codes[index - 1]
    return codes - wanted


def nearest_codes(levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted level, the code whose level is nearest; of two as near, the higher level."""
    order = np.argsort(levels, kind="stable")
    rising = levels[order]
    return order[np.searchsorted(rising[:-1] + rising[1:], 2 * wanted, side="right")]


def diagnose(layout: ColumnLayout, readings: Readings) -> State:
    rails = layout.error.lowest, layout.error.highest
    if not readings.answered:
        return State.SILENT
    if (probes := readings.probes) is not None:
        railed = np.isin(probes, rails)
        if railed[Probe.TIED]:
            return State.RAIL
        if railed[Probe.OTHERS_LOW] or railed[Probe.OTHERS_HIGH]:
            return State.SHORTED
        if not railed[Probe.OWN_LOW] and not railed[Probe.OWN_HIGH]:
            return State.OPEN
        if (probes[Probe.OWN_LOW], probes[Probe.OWN_HIGH]) != rails:
            return State.STUCK
    return State.RAIL if np.isin(readings.sweep, rails).any() else State.CALIBRATED
