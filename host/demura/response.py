"""The typical subpixel's light against drive, and the working space that makes it a straight line."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize_scalar

from ...spec.curves import knot_format, knot_positions
from ...spec.formats import WORKING
from ...spec.video import Video

_GAMMAS = np.geomspace(0.4, 5, 40)
#: The exponent and threshold come from the levels below this share of the highest, where they matter most.
_TOE = 0.4
#: Below this share of the brightest level's light, errors count as absolute and no longer as relative.
_DIM = 0.005
#: A subpixel that gives more than this share of its colour's full light at drive 0 cannot turn off.
GLOW = 0.01
_DROOP = 0.75
_TABLE_POINTS = 4096


@dataclass(frozen=True)
class Response:
    """light = full × root(drive) ** gamma, where root rises from 0 at the threshold to 1 at the `top` drive.

    The root is a straight line for a power law, and bends to pass through every measured level otherwise.
    """

    gamma: float
    full: float
    drives: NDArray[np.float64]
    roots: NDArray[np.float64]

    @property
    def threshold(self) -> float:
        return float(self.drives[0])

    @property
    def top(self) -> float:
        return float(self.drives[-1])

    def root(self, drive: ArrayLike) -> NDArray[np.float64]:
        return self._through(drive, self.drives, self.roots)

    def drive(self, root: ArrayLike) -> NDArray[np.float64]:
        return self._through(root, self.roots, self.drives)

    def light(self, drive: ArrayLike) -> NDArray[np.float64]:
        return self.full * np.clip(self.root(drive), 0, 1) ** self.gamma

    @staticmethod
    def _through(at: ArrayLike, xs: NDArray[np.float64], ys: NDArray[np.float64]) -> NDArray[np.float64]:
        at = np.asarray(at, np.float64)
        inside = np.clip(at, xs[0], xs[-1])
        return np.interp(inside, xs, ys) + (at - inside) * (ys[-1] - ys[0]) / (xs[-1] - xs[0])


def relative_weights(light: NDArray[np.float64], exponent: float) -> NDArray[np.float64]:
    """How much each level's relative error counts: 1, but less for levels that are all but black."""
    return np.minimum(light / light.max() / _DIM, 1) ** (1 / exponent)


def fit_response(
    drives: NDArray[np.float64],
    light: NDArray[np.float64],
    top: float,
    *,
    gamma: float | None = None,
    dark_drive: float | None = None,
) -> Response:
    """Through lit, rising levels. `dark_drive`, the highest seen dark, stands in for a missing level."""
    relative = light / light[-1]
    if len(drives) == 1:
        gamma, threshold = gamma or 1.0, dark_drive or 0.0
    elif len(drives) == 2 and gamma is None and dark_drive is not None:
        spanned = np.log((drives[0] - dark_drive) / (drives[1] - dark_drive))
        gamma = float(np.clip(np.log(relative[0]) / spanned, 1, _GAMMAS[-1]))
        threshold = _power_law(drives, relative, gamma)[0]
    else:
        toe = slice(max(3, int(np.searchsorted(drives, _TOE * drives[-1], side="right"))))
        gamma = gamma or (1.0 if len(drives) == 2 else _best_gamma(drives[toe], relative[toe]))
        threshold = _power_law(drives[toe], relative[toe], gamma)[0]
        if (
            len(drives) > 2
            and threshold < 0 < drives[0]
            and (threshold / (threshold - top)) ** gamma < 3 * GLOW
        ):
            # More likely a soft toe than a glow, and believing it would crush the darkest greys to drive 0.
            threshold = 0.0
    threshold = min(round(threshold, 4), drives[0] - 1e-3)

    drives, roots = np.append(threshold, drives), np.append(0, relative ** (1 / gamma))
    table = np.union1d(np.linspace(threshold, drives[-1], _TABLE_POINTS), drives)
    table_roots = PchipInterpolator(drives, roots)(table)
    if top > drives[-1]:
        # From a level far enough down that noise does not tilt the extension.
        back = np.flatnonzero(roots <= 0.85)[-1]
        slope = (1 - roots[back]) / (drives[-1] - drives[back])
        table, table_roots = np.append(table, top), np.append(table_roots, 1 + slope * (top - drives[-1]))
    return Response(gamma, float(light[-1] * table_roots[-1] ** gamma), table, table_roots / table_roots[-1])


def _power_law(drives: NDArray[np.float64], light: NDArray[np.float64], gamma: float) -> tuple[float, float]:
    """The best threshold for this exponent, and the squared relative error of light that it leaves."""
    roots = light ** (1 / gamma)
    weights = relative_weights(light, 2) * gamma / roots
    slope, intercept = np.polyfit(drives, roots, 1, w=weights)
    return float(-intercept / slope), float(np.sum((weights * (slope * drives + intercept - roots)) ** 2))


def _best_gamma(drives: NDArray[np.float64], light: NDArray[np.float64]) -> float:
    def error(gamma: float) -> float:
        return _power_law(drives, light, gamma)[1]

    best = int(np.argmin([error(gamma) for gamma in _GAMMAS]))
    around = _GAMMAS[max(best - 1, 0)], _GAMMAS[min(best + 1, len(_GAMMAS) - 1)]
    gamma = round(float(minimize_scalar(error, bounds=around, method="bounded").x), 4)
    # Just under 1 is a linear emitter that droops. The curve follows that, but is not extended by it.
    return 1.0 if _DROOP <= gamma < 1 else gamma


@dataclass(frozen=True)
class WorkingSpace:
    """One colour's working values: the typical light is full × (working / span) ** exponent."""

    response: Response
    exponent: float
    #: Working codes to one drive code.
    unit: float

    @classmethod
    def of(cls, video: Video, response: Response, exponent: float, brightest: float) -> "WorkingSpace":
        """With room for `brightest` times the full light. A whole `unit` keeps a power law exact."""
        lit = response.top - response.threshold
        widest = max(video.output_max - min(response.threshold, 0), lit * brightest ** (1 / exponent))
        return cls(response, exponent, min(knot_format(video).one, WORKING.highest / widest))

    @property
    def span(self) -> float:
        return (self.response.top - self.response.threshold) * self.unit

    @property
    def pedestal(self) -> float:
        """Linear light says nothing of drives below the threshold, so it needs no room for them."""
        return max(self.response.threshold, 0) * self.unit if self.exponent == self.response.gamma else 0

    def of_light(self, light: ArrayLike) -> NDArray[np.float64]:
        return self.span * (np.maximum(light, 0) / self.response.full) ** (1 / self.exponent)

    def of_drive(self, drive: ArrayLike) -> NDArray[np.float64]:
        return self.span * relative_working(self.response, self.exponent, drive)

    def output_curve(self) -> NDArray[np.float64]:
        """The drive at each of the output curve's knots."""
        relative = (knot_positions() - self.pedestal) / self.span
        power = self.exponent / self.response.gamma
        return self.response.drive(np.sign(relative) * np.abs(relative) ** power)


def relative_working(response: Response, exponent: float, drive: ArrayLike) -> NDArray[np.float64]:
    """A drive's working value over the span. In the drive space it is negative below the threshold."""
    root = response.root(drive)
    return root if exponent == response.gamma else np.maximum(root, 0) ** (response.gamma / exponent)
