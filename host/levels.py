"""Finding the drive codes between which neither the panel nor the meter clips."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import fmean, median, stdev

from ..spec.errors import require
from ..spec.video import Video

#: Standard errors by which two readings must differ. One false alarm would misdirect the whole search.
_CERTAINTY = 5.0
_FEWEST_READINGS = 3
#: A reading this many median deviations from its fellows is a glitch.
_GLITCH = 8


@dataclass(frozen=True)
class LevelRange:
    #: The highest drive code that still gives the minimum reading, and the lowest that gives the maximum.
    low: int
    high: int
    minimum: float
    maximum: float


def find_levels(meter: Callable[[int], float], highest_code: int, *, repeats: int = 32) -> LevelRange:
    """Bisect for both ends. `meter` drives one code, waits for it to settle, and returns one reading.

    A code is read only until it is seen to differ from the end's reading, and at most `repeats` times.
    """
    require(highest_code >= 1, f"highest_code is {highest_code}; use 1 or more")
    require(repeats >= 2 * _FEWEST_READINGS, f"repeats is {repeats}; use {2 * _FEWEST_READINGS} or more")

    def read(code: int) -> float:
        reading = float(meter(code))
        require(
            math.isfinite(reading),
            f"the meter gave {reading} at drive code {code}; "
            "have it return its full-scale reading when over range",
        )
        return reading

    dark, bright = (_End(read, code, repeats) for code in (0, highest_code))
    require(
        bright.mean - dark.mean > _CERTAINTY * math.hypot(dark.noise, bright.noise) / math.sqrt(repeats),
        f"the meter reads {dark.mean:g} at drive code 0 and {bright.mean:g} at {highest_code}, which is no "
        "brighter; check that the panel is on, and that the meter faces it and is in range",
    )
    low = dark.last_alike(highest_code)
    return LevelRange(low, bright.last_alike(low), dark.mean, bright.mean)


def find_colour_levels(
    video: Video, meter: Callable[[str, int], float], *, repeats: int = 32
) -> dict[str, LevelRange]:
    """`find_levels` for each letter of `video.colours`. `meter(colour, code)` lights that colour alone."""
    return {
        colour: find_levels(partial(meter, colour), video.output_max, repeats=repeats)
        for colour in video.colours
    }


class _End:
    """The reading at one end of the range of codes."""

    def __init__(self, read: Callable[[int], float], code: int, repeats: int) -> None:
        self._read, self._code, self._repeats = read, code, repeats
        readings = _without_glitches([read(code) for _ in range(repeats)])
        self.mean, self.noise = fmean(readings), stdev(readings)

    def last_alike(self, unlike: int) -> int:
        """The code furthest from this end, short of `unlike`, that reads the same."""
        alike, inwards = self._code, 1 if unlike > self._code else -1
        while abs(unlike - alike) > 1:
            middle = (alike + unlike) // 2
            alike, unlike = (alike, middle) if self._differs(middle, inwards) else (middle, unlike)
        return alike

    def _differs(self, code: int, inwards: int) -> bool:
        readings = [self._read(code) for _ in range(_FEWEST_READINGS - 1)]
        while len(readings) < self._repeats:
            readings.append(self._read(code))
            margin = _CERTAINTY * self.noise * math.sqrt(1 / len(readings) + 1 / self._repeats)
            # The median too, so that a glitch decides nothing. Rounding in a mean is no difference.
            gap = min(inwards * (middle(readings) - self.mean) for middle in (fmean, median))
            if gap > margin + 1e-12 * abs(self.mean):
                return True
            if not self.noise and len(readings) > _FEWEST_READINGS:
                break
        return False


def _without_glitches(readings: list[float]) -> list[float]:
    middle = median(readings)
    deviations = sorted(abs(reading - middle) for reading in readings)
    # A coarse meter flickers between two values: most deviations are 0, yet the rest are no glitches.
    usual = max(median(deviations), deviations[-1 - len(readings) // 10] / 3)
    return [reading for reading in readings if abs(reading - middle) <= _GLITCH * usual]
