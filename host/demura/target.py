"""The light that every subpixel is to give: peak, white point and curve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...spec.errors import require
from .options import FitOptions, per_colour
from .sampling import centre_and_deviation

#: Cells this far below the typical one, and rare, are faults that the whole panel is not dimmed for.
_FAULTY_SHARE, _FAULTY_LIGHT, _FAULTY_DEVIATIONS = 0.02, 0.6, 5
_MOST_OVER_FULL = 20


@dataclass(frozen=True)
class Target:
    """For each colour, in the captures' unit."""

    gamma: float
    black: NDArray[np.float64]
    peak: NDArray[np.float64]

    def light(self, grey: ArrayLike) -> NDArray[np.float64]:
        """For inputs as shares of full scale; the result has one more axis, of colours."""
        return self.black + (self.peak - self.black) * np.asarray(grey)[..., None] ** self.gamma


def reachable(most: NDArray[np.float64], percent: float) -> float:
    """The light that `percent` of the cells reach, given the `most` that each can give."""
    if not most.size:
        return 1.0
    logs = np.log(np.maximum(most, 1e-9))
    centre, deviation = centre_and_deviation(logs)
    faulty = logs < centre + np.minimum(np.log(_FAULTY_LIGHT), -_FAULTY_DEVIATIONS * deviation)
    if percent < 100 and faulty.sum() <= max(1, _FAULTY_SHARE * most.size):
        most = most[~faulty]
    return float(np.quantile(most, 1 - percent / 100, method="lower"))


def choose_peak(
    options: FitOptions, full: NDArray[np.float64], dark: NDArray[np.float64], reach: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Each colour's white. `full` is its typical maximum above `dark`, and `reach` the usable share."""
    count = len(full)
    if options.white_point is not None:
        require(count >= 3, '--white-point needs a colour panel; drop it, or set video.channels = "rgb"')
        luminance = full[:3]
        if options.primary_luminance is not None:
            luminance = per_colour("--primary-luminance", options.primary_luminance, 3)
        shares = _luminance_shares(options) / luminance
        if options.peak is None:
            shares *= (reach[:3] / shares).min()
        else:
            require(np.size(options.peak) == 1, "with --white-point, give one --peak: that of white")
            shares *= np.ravel(options.peak)[0]
        # A white subpixel has a colour of its own, which no gain moves.
        peak = dark + full * np.append(shares, np.minimum(reach[3:], shares.max()))
    elif options.peak is not None:
        peak = per_colour("--peak", options.peak, count)
    else:
        # One share for all colours keeps the panel's own white.
        peak = dark + full * reach.min()
    require((peak > dark).all(), f"--peak is no brighter than dark ({dark.max():g}); raise it")
    require(
        (peak - dark <= _MOST_OVER_FULL * full).all(),
        f"--peak is far above the {full.min():.4g} that the panel gives; give it in the captures' unit",
    )
    if options.white_scale is not None:
        peak = dark + (peak - dark) * per_colour("--white-scale", options.white_scale, count)
    return peak


def _luminance_shares(options: FitOptions) -> NDArray[np.float64]:
    """How much of the wanted white's luminance each primary gives."""
    assert options.white_point is not None
    x, y = np.array([*options.primaries, options.white_point]).T
    tristimulus = np.stack([x / y, np.ones(4), (1 - x - y) / y])
    shares, _, rank, _ = np.linalg.lstsq(tristimulus[:, :3], tristimulus[:, 3])
    require(
        rank == 3 and (shares > 1e-9).all(),
        "--white-point lies outside what the primaries can mix; check it and --primaries",
    )
    return shares
