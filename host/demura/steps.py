"""The mean and step of one coefficient field."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from numpy.typing import NDArray

from ...spec.demura.calibration import STEP
from ...spec.formats import Fixed
from .sampling import centre_and_deviation

#: The shares of the cells that may be left beyond either end of a field's range.
_TAILS = np.append(0, np.geomspace(1e-5, 0.4, 28))
#: Without an exception table, a cell counts as at most this many deviations wrong.
_WORST_COUNTED = 4
#: A cell this many deviations out is wild.
_WILD = 5


@dataclass(frozen=True)
class Scale:
    """value = mean + code × step, for codes from `lowest` to `highest`, saturated to `number`."""

    mean: int
    step: int
    lowest: int
    highest: int
    number: Fixed

    def nearest(self, values: NDArray[np.floating]) -> NDArray[np.int32]:
        codes = np.rint((values - self.mean) / max(self.step, 1))
        return np.clip(codes, self.lowest, self.highest).astype(np.int32)

    def at_least(self, values: NDArray[np.int64]) -> NDArray[np.int32]:
        """The lowest code that reaches each value, or else the highest."""
        codes = -((self.mean - values) // max(self.step, 1))
        return np.clip(codes, self.lowest, self.highest).astype(np.int32)

    def moved(self, by: int) -> "Scale":
        return replace(self, mean=min(max(self.mean + by, self.number.lowest), self.number.highest))

    def value(self, codes: NDArray[np.int32]) -> NDArray[np.int32]:
        return np.clip(codes * self.step + self.mean, self.number.lowest, self.number.highest)


def choose_scale(
    sample: NDArray[np.floating], lowest: int, highest: int, number: Fixed, entries: int, share: float
) -> Scale:
    """The range with the least squared error: rounding inside it, and clipping or exceptions outside.

    `sample` is `share` of the cells, in codes of `number`; `entries` of the exception table serve them.
    """
    values = np.sort(np.clip(sample.astype(np.float64), number.lowest, number.highest))
    if highest == lowest:
        return Scale(round(float(np.median(values))), 0, lowest, highest, number)
    counts = np.unique((_TAILS * len(values)).astype(int))
    values -= (centre := np.median(values))
    # Two fields with two ends each share the table.
    exact = int(entries * share / 4)
    lows, low_costs = _ends(values, counts, entries, exact)
    highs, high_costs = _ends(values[::-1], counts, entries, exact)
    steps = np.maximum((highs[None, :] - lows[:, None]) / (highest - lowest), 1)
    inside = len(values) - counts[:, None] - counts[None, :]
    costs = inside * steps**2 / 12 + low_costs[:, None] + high_costs[None, :]
    low, high = np.unravel_index(costs.argmin(), costs.shape)
    step = min(ceil(steps[low, high] - 1e-6), STEP.highest)
    # Whole steps from the low end, so that a panel of one value has that value exactly.
    spare = highest - lowest - float(highs[high] - lows[low]) / step
    mean = round(float(centre + lows[low])) - step * (lowest + int(max(spare, 0) / 2))
    if not number.lowest <= mean <= number.highest:
        mean = round(centre)
    return Scale(mean, step, lowest, highest, number)


def _ends(
    values: NDArray[np.float64], counts: NDArray[np.int64], entries: int, exact: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Where the range ends if the first `count` values are left out, and the squared error of those."""
    costs = np.zeros(len(counts))
    worst = (_WORST_COUNTED * values.std()) ** 2
    wild_beyond = _WILD * centre_and_deviation(values)[1][0]
    for index, count in enumerate(counts):
        tail = values[exact:count]
        limits = np.full(len(tail), worst)
        if entries:
            # Cells that share entries are about this far from the nearest: the ordinary tail lies all round
            # the range of both fields, and the wild cells lie wherever they do.
            wild = np.abs(tail) > wild_beyond
            limits[~wild] = np.square(tail[~wild]).sum() / max((~wild).sum(), 1) / entries
            limits[wild] = tail[wild].var() / entries if wild.any() else 0
        costs[index] = np.minimum(np.square(tail - values[count]), limits).sum()
    return values[counts], costs
