"""The panel's test circuits, driven by nothing but the core's pins."""

import random
from math import ceil, exp, floor
from typing import NamedTuple

import numpy as np

from ...spec.column.layout import ColumnLayout
from ...spec.config import Config
from ..pins import Pins, SimulationError
from .code_input import CodeInput
from .drivers import Drivers
from .parts import ComparatorModel, Faults, LineModel

_SWITCH_PINS = ("column_connect", "column_drive_chosen", "column_drive_others", "column_precharge")


class Conversion(NamedTuple):
    """One capture of the result registers."""

    #: The chain's stage that holds the 1.
    position: int
    swapped: bool
    #: For each test line: the error word or the bit, or None where the comparator did not answer.
    answers: list[int | None]


class ColumnCircuit:
    """Shift registers, switches, test lines that settle as RC, a staircase and comparators, as a PinDevice.

    Whatever would harm a real panel raises SimulationError: two closed switches on one test line, a shift
    under closed switches, a driver against the precharge. `conversions` is a log of every answer.
    Levels are in the codes of a perfect straight driver. `reference` is the staircase's at each code: by
    default the drivers' ideal curve, or a straight line for a core that has that curve as a table.
    """

    def __init__(
        self,
        config: Config,
        drivers: Drivers,
        *,
        comparator: ComparatorModel | None = None,
        line: LineModel | None = None,
        faults: Faults | None = None,
        seed: int = 0,
        reference: np.ndarray | None = None,
    ) -> None:
        self.layout = layout = ColumnLayout.of(config)
        self.drivers, self.faults = drivers, faults or Faults()
        self.comparator, self.line = comparator or ComparatorModel(), line or LineModel()
        self.conversions: list[Conversion] = []
        self.fixture_level = layout.codes // 3  # wherever the last user left it
        self._random = random.Random(seed)
        self._own_staircase = layout.column.staircase == "own"
        self._row_pin = "column_row_on" if layout.column.load == "row" else "column_calibration_row"
        staircase = ("column_reference",) if self._own_staircase else ("column_restart", "column_step")
        matching = np.arange(layout.codes) if layout.column.curve else drivers.ideal
        self._staircase = np.asarray(matching if reference is None else reference, float).tolist()
        self._input = CodeInput(layout, ceil(self.line.shift_seconds * self.line.clock_hz))
        self._single = layout.column.chain == "single"
        moving = ("column_testing", self._row_pin, *_SWITCH_PINS, *staircase)
        self._moving = frozenset(moving)
        # The layout works these out anew each time, and they are wanted for every bit of every answer.
        self._word, self._result_bits, self._result_pins = (
            layout.error,
            layout.result_bits,
            layout.result_pins,
        )
        clocks = ("column_chain_clock", "column_convert", "column_result_clock")
        self.watches = (
            *moving,
            *clocks,
            *["column_swap_clock"] * (not self._single),
            *self._input.watches,
        )
        self._last_signs = [0] * layout.groups
        self._first_conversion: int | None = None
        self._pins = dict.fromkeys(self.watches, 0)
        self._test_chain = self._driver_chain = self._results = 0
        self._swapped = self._stepped = False
        self._fixture_due: int | None = None
        self._answers: list[int] = []
        self._answers_due = 0.0
        # Each line moves from `_levels`, where it was at `_since`, towards its target; None lets it float.
        self._levels = [0.0] * layout.groups
        self._targets: list[float | None] = [None] * layout.groups
        self._since, self._time_constant = 0, 1.0

    @property
    def closed_switches(self) -> list[int]:
        """The columns that are on a test line now."""
        return [column for column in self._connected() if column is not None]

    @property
    def showing_video(self) -> bool:
        """Every driver is on its column, and every other switch is open."""
        return not any(self._pins[name] for name in ("column_testing", self._row_pin, *_SWITCH_PINS))

    def step(self, cycle: int, pins: Pins) -> int | None:
        before, now = self._pins, {name: pins[name] for name in self.watches}
        self._pins, swapped, code = now, self._swapped, self._input.code
        code_due = self._input.step(cycle, pins)
        changed = {name for name, _ in now.items() - before.items()}
        rose = {name for name in changed if not before[name]}
        if "column_result_clock" in rose:
            self._clock_results(cycle, pins)
        if "column_swap_clock" in rose:
            self._swapped = bool(pins["column_test_data"])
        if "column_chain_clock" in rose:
            self._shift_chains(pins)
        if not now["column_testing"]:
            self._test_chain, self._driver_chain, self._swapped = 0, 0, False
        moved = not self._own_staircase and self._serve_fixture(cycle, pins)
        if moved or code != self._input.code or changed & self._moving:
            self._settle(cycle)
            self._aim()
        if self.line.injection_lsb:
            # A switch draws its channel's charge from the line as it closes, and gives it back as it opens.
            opened = sum(before[name] - now[name] for name in _SWITCH_PINS) + (swapped != self._swapped)
            self._settle(cycle)
            self._levels = [
                level + opened * self.line.injection_lsb * self.drivers.lsb for level in self._levels
            ]
        if "column_convert" in rose:
            self._settle(cycle)
            self._convert(cycle, pins)
        return min((due for due in (self._fixture_due, code_due) if due is not None), default=None)

    @property
    def _reference(self) -> float:
        return self._staircase[self._pins["column_reference"] if self._own_staircase else self.fixture_level]

    def _shift_chains(self, pins: Pins) -> None:
        if any(self._pins[name] for name in _SWITCH_PINS[:3]):
            raise SimulationError("the chains were shifted while switches were closed")
        stages = (1 << self.layout.positions) - 1
        if self._single:
            self._swapped = bool(self._test_chain >> self.layout.positions - 1)
        self._test_chain = (self._test_chain << 1 | pins["column_test_data"]) & stages
        self._driver_chain = (self._driver_chain << 1 | pins["column_driver_data"]) & stages

    def _connected(self) -> list[int | None]:
        """The column on each test line."""
        layout = self.layout
        closed = self._test_chain * self._pins["column_connect"]
        if closed.bit_count() > 1:
            raise SimulationError(f"two switches are closed on one test line: the chain holds {closed:#b}")
        columns = (line * layout.positions + closed.bit_length() - 1 for line in range(layout.groups))
        return [column if closed and column < layout.columns else None for column in columns]

    def _settle(self, cycle: int) -> None:
        left = exp((self._since - cycle) / self._time_constant)
        self._levels = [
            level if target is None else target + (level - target) * left
            for level, target in zip(self._levels, self._targets, strict=True)
        ]
        self._since = cycle

    def _aim(self) -> None:
        pins = self._pins
        if pins["column_precharge"] and (pins["column_drive_chosen"] or pins["column_drive_others"]):
            raise SimulationError("a driver was switched on against the precharge")
        idle = self._reference if pins["column_precharge"] else None
        driven = (None if column is None else self._driven(column) for column in self._connected())
        self._targets = [idle if level is None else level for level in driven]
        storage = self.layout.column.load == "row"
        self._time_constant = self.line.time_constant(row_on=bool(pins[self._row_pin]), storage=storage)

    def _driven(self, column: int) -> float | None:
        """Where a column is pulled to, if anything pulls it."""
        faults, pins, full_scale = self.faults, self._pins, self.layout.codes - 1
        first = last = column
        while first - 1 in faults.bridged:
            first -= 1
        while last in faults.bridged:
            last += 1
        pulls = []
        for each in range(first, last + 1):
            if each in faults.shorted:
                return faults.shorted[each] * full_scale
            chosen = self._driver_chain >> each % self.layout.positions & 1
            if pins["column_drive_chosen" if chosen else "column_drive_others"] and each not in faults.open:
                healthy = self.drivers.levels.item(each, self._input.code)
                pulls.append(faults.stuck[each] * full_scale if each in faults.stuck else healthy)
        return sum(pulls) / len(pulls) if pulls else None

    def _convert(self, cycle: int, pins: Pins) -> None:
        if not self._pins[self._row_pin]:
            raise SimulationError("a reading was taken with no row on as load")
        layout, comparator, lsb = self.layout, self.comparator, self.drivers.lsb
        word, one_bit = self._word, layout.column.comparator == "bit"
        trims, steps, rail = pins["column_trim"] if one_bit else 0, word.one, 1 << word.bits - 1
        self._answers, self._answers_due = [], cycle + comparator.seconds * self.line.clock_hz
        self._first_conversion = self._first_conversion or cycle
        drift = comparator.drift_lsb_per_second * (cycle - self._first_conversion) / self.line.clock_hz
        for line, level in enumerate(self._levels):
            difference = (level - self._reference) * comparator.gain
            if one_bit:
                trim = ((trims >> line * word.bits) + rail) % (2 * rail) - rail
                difference -= (trim + 0.5) / steps
            seen = -difference if self._swapped else difference
            seen += lsb * self._random.gauss(comparator.offset_lsb, comparator.noise_lsb)
            seen += lsb * (drift + self._last_signs[line] * comparator.hysteresis_lsb / 2)
            self._last_signs[line] = 1 if seen > 0 else -1
            if line in self.faults.railed:
                seen = self.faults.railed[line] * layout.codes
            if comparator.resolution_lsb and not one_bit:
                grain = comparator.resolution_lsb * lsb
                seen = floor(seen / grain + 0.5) * grain
            self._answers.append(
                int(seen > 0) if one_bit else max(-rail, min(floor(seen * steps + 0.5), rail - 1))
            )

    def _clock_results(self, cycle: int, pins: Pins) -> None:
        bits = self._result_bits
        if self._pins["column_convert"]:
            ready, flag = cycle >= self._answers_due, 1 << bits - 1
            answers = [
                answer if ready and line not in self.faults.silent else None
                for line, answer in enumerate(self._answers)
            ]
            self.conversions.append(Conversion(self._test_chain.bit_length() - 1, self._swapped, answers))
            words = (0 if answer is None else answer % flag | flag for answer in answers)
            self._results = sum(word << line * bits for line, word in enumerate(words))
        else:
            self._results >>= self._result_pins
        pins["column_result"] = self._results & (1 << self._result_pins) - 1

    def _serve_fixture(self, cycle: int, pins: Pins) -> bool:
        """Follows the handshake. Returns whether the staircase moved."""
        restart, step = self._pins["column_restart"], self._pins["column_step"]
        if bool(restart or step) == self._stepped or self.faults.silent_fixture:
            self._fixture_due = None
        elif self._fixture_due is None:
            self._fixture_due = cycle + max(1, ceil(self.line.fixture_seconds * self.line.clock_hz))
        elif cycle >= self._fixture_due:
            self._stepped, self._fixture_due = not self._stepped, None
            self.fixture_level = 0 if restart else self.fixture_level + step
            if self.fixture_level >= self.layout.codes:
                raise SimulationError("the fixture was stepped past its top")
            pins["column_stepped"] = int(self._stepped)
            return self._stepped
        return False
