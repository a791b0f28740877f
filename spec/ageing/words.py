"""What each word means in the tables that the core's slow arithmetic works on. Words are signed, 32 bits."""

from dataclasses import dataclass
from enum import IntEnum
from math import prod

import numpy as np

from .config import AgeingLayout
from .formats import CURVE_WORDS, LEARNT_POINTS, ROOT_POINTS


class Parameter(IntEnum):
    """The entries of `ageing_parameters`."""

    LOWEST = 0  # volts: a lower reading is a shorted subpixel
    HIGHEST = 1  # volts: a higher one is an open subpixel. The precharge voltage must read higher
    OUTLIER = 2  # volts: a subpixel is left out beyond this, plus a quarter of the median, from the median
    NOISE = 3  # volts: what a patch's ΔV may be wrong by and still be plausible
    RATIO = 4  # real stress is plausible within this factor of counted stress
    STEP = 5  # GAIN: the most that one update moves a gain on the working value
    CAP = 6  # GAIN: the highest gain on light
    LINEAR = 7  # 1 for the gain law 1 + loss, 0 for 1 / (1 − loss)


@dataclass(frozen=True)
class WordLayout:
    """Arrays that follow one another in a table."""

    shapes: dict[str, tuple[int, ...]]

    @property
    def depth(self) -> int:
        return sum(map(prod, self.shapes.values()))

    def offset(self, name: str) -> int:
        names = list(self.shapes)
        return sum(prod(self.shapes[before]) for before in names[: names.index(name)])

    def view(self, words: np.ndarray, name: str) -> np.ndarray:
        start, shape = self.offset(name), self.shapes[name]
        return words[start : start + prod(shape)].reshape(shape)


def word_tables(layout: AgeingLayout) -> dict[str, WordLayout]:
    """By table name, less the `ageing_` in front."""
    colours, patches = layout.colours, layout.ageing.patches
    tables: dict[str, dict[str, tuple[int, ...]]] = {
        "parameters": {"parameters": (len(Parameter),)},
        "roots": {"roots": (colours, ROOT_POINTS, 2)},  # gain on light, gain on the working value
        "initial": {"initial": (colours, CURVE_WORDS)},
        "learnt": {"learnt": (colours, LEARNT_POINTS, 3)},  # stress (0: empty), ΔV, gain on light
        "luminance": {"luminance": (colours, patches)},
        "state": {
            "gains": (colours, CURVE_WORDS),
            "has_first_readings": (1,),
            "first_readings": layout.site_shape,  # 0: faulty from the start
            "knots": (colours, patches, 2),  # counted stress (0: none yet), real stress
            "first_luminance": (colours, patches),
        },
        "log": {
            "log": (colours, patches, 3),  # counted stress, ΔV, subpixels kept (0: no reading)
            "readings": layout.site_shape,  # 0: outside the window
        },
    }
    return {name: WordLayout(shapes) for name, shapes in tables.items()}
