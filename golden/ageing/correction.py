"""One colour's learnt table, its (counted, real) knots, and the gain curve that follows from them."""

from bisect import bisect_right

import numpy as np

from ...spec.ageing.formats import CAPPED_WORD, PAST_END_WORD, STRESS, knot_stresses
from ...spec.ageing.words import Parameter
from ...spec.formats import GAIN
from .sensing import rounded_ratio

Pairs = list[tuple[int, int]]


def interpolate(pairs: Pairs, x: int) -> int:
    """Straight lines between the pairs, and level beyond them."""
    after = bisect_right(pairs, x, key=lambda pair: pair[0])
    if after in (0, len(pairs)):
        return pairs[max(after - 1, 0)][1]
    (x0, y0), (x1, y1) = pairs[after - 1], pairs[after]
    return y0 + rounded_ratio((y1 - y0) * (x - x0), x1 - x0)


def standard_gain(first: int, present: int, *, linear: bool) -> int:
    """The gain on light that makes up for a fall in luminance."""
    present = min(present, first)
    if linear:
        return GAIN.one + rounded_ratio((first - present) * GAIN.one, first)
    return min(rounded_ratio(first * GAIN.one, present), GAIN.highest)


def half_octave(stress: int) -> int:
    """The place in the learnt table at which the core files a point."""
    shift = max(stress.bit_length() - 2, 0)
    return 2 * shift + (stress >> shift)


class StandardTable:
    """The learnt points that rise in stress and do not fall in ΔV or in gain, from an unworn first point."""

    def __init__(self, learnt: np.ndarray, roots: np.ndarray, parameters: np.ndarray) -> None:
        self._parameters = parameters.tolist()
        root = [(on_light, on_working) for on_light, on_working in roots.tolist()]
        points = [(0, 0, GAIN.one)]
        for stress, volts, gain in learnt.tolist():
            if stress > points[-1][0] and volts >= points[-1][1] and gain >= points[-1][2]:
                points.append((stress, volts, gain))
        self._last_stress, self._last_volts, _ = points[-1]
        self._stress = [(volts, stress) for stress, volts, _ in points]
        self._gain = [(stress, interpolate(root, gain)) for stress, _, gain in points]
        self._cap = interpolate(root, self._parameters[Parameter.CAP])

    def real_stress(self, counted: int, volts: int) -> int | str:
        """The stress that a patch's ΔV means, or the name of the event that says why it is ignored."""
        noise, ratio = self._parameters[Parameter.NOISE], self._parameters[Parameter.RATIO]
        if volts < -noise or rounded_ratio(interpolate(self._stress, volts - noise), ratio) > counted:
            return "implausible"
        if volts > self._last_volts:
            return "patch_past_end"
        if rounded_ratio(counted, ratio) > interpolate(self._stress, volts + noise):
            return "implausible"
        return interpolate(self._stress, volts)

    def step_towards(self, curve: np.ndarray, knots: np.ndarray) -> None:
        """Move a gain curve, in place, one step towards standard_gain(real(count))."""
        pairs = [(0, 0)]
        for counted, real in sorted(knots.tolist(), key=lambda knot: knot[0]):
            if counted > pairs[-1][0]:
                pairs.append((counted, max(real, pairs[-1][1])))
        last_counted, last_real = pairs[-1] if len(pairs) > 1 else (1, 1)
        reals = np.array(
            [
                interpolate(pairs, count)
                if count < last_counted
                else min(rounded_ratio(count * last_real, last_counted), STRESS.highest)
                for count in knot_stresses().tolist()
            ]
        )
        wanted = np.array([interpolate(self._gain, real) for real in reals.tolist()])
        gains, step = curve[: len(wanted)], self._parameters[Parameter.STEP]
        gains[:] = np.clip(np.minimum(wanted, self._cap), gains - step, gains + step)
        curve[PAST_END_WORD] = np.count_nonzero(reals <= self._last_stress)
        curve[CAPPED_WORD] = np.count_nonzero(wanted <= self._cap)
