"""Defocused photographs: free of moiré, but with no detail, and dim along the panel's edges."""

import numpy as np
from scipy import fft, ndimage
from scipy.optimize import minimize_scalar

from .crosstalk import Plane, filled

#: The blur is sought between these, in panel pixels.
_LEAST_BLUR = 0.5
_MOST_BLUR = 40.0
#: Within this many deviations of the edge, the reading depends too much on the blur's exact shape.
_BORDER = 1.5


def coarse_correction(sharp: Plane, soft: Plane) -> Plane:
    """The factor, about 1, that gives `sharp` the coarse structure of `soft` and leaves it its own detail."""
    sharp, soft = _complete(sharp), _complete(soft)
    sigma = _blur_between(sharp, soft)
    correction = np.ones_like(sharp)
    # Blurring hides some of the difference, so each pass finds a part of what is left.
    for _ in range(4):
        correction *= _smooth_ratio(soft, _blurred(sharp * correction, sigma), sigma)
    return correction / np.median(correction)


def without_edge_falloff(soft: Plane) -> Plane:
    """A defocused photograph of a nearly even panel, with the light that spilt over its edges put back."""
    unknown, soft = np.isnan(soft), _complete(soft)
    even = np.ones_like(soft)
    sigma = _blur_between(even, soft)
    return np.where(unknown, np.float32(np.nan), _smooth_ratio(soft, _blurred(even, sigma), sigma))


def _complete(plane: Plane) -> Plane:
    return filled(plane, np.isnan(plane), 2.0) if np.isnan(plane).any() else plane


def _blurred(plane: Plane, sigma: float) -> Plane:
    """A Gaussian blur, with darkness beyond the edges."""
    if sigma < 3:
        return ndimage.gaussian_filter(plane, sigma, mode="constant")
    shape = [fft.next_fast_len(side + int(4 * sigma), real=True) for side in plane.shape]
    frequencies = fft.fftfreq(shape[0])[:, None] ** 2 + fft.rfftfreq(shape[1]) ** 2
    response = np.exp(-2 * (np.pi * sigma) ** 2 * frequencies).astype(np.float32)
    return fft.irfft2(fft.rfft2(plane, shape) * response, shape)[: plane.shape[0], : plane.shape[1]]


def _blur_between(sharp: Plane, soft: Plane) -> float:
    """The blur that best explains how `soft` fades towards the edges."""
    most = max(min(_MOST_BLUR, min(soft.shape) / 6), 2 * _LEAST_BLUR)

    def misfit(log_sigma: float) -> float:
        total = 0.0
        for axis in (0, 1):
            expected = ndimage.gaussian_filter1d(profiles[axis][0], np.exp(log_sigma), mode="constant")
            ratio = profiles[axis][1] / expected
            total += float(np.square(np.diff(ratio / np.median(ratio))).sum())
        return total

    profiles = [(sharp.mean(axis, dtype=np.float64), soft.mean(axis, dtype=np.float64)) for axis in (0, 1)]
    return float(np.exp(minimize_scalar(misfit, bounds=np.log([_LEAST_BLUR, most]), method="bounded").x))


def _smooth_ratio(seen: Plane, expected: Plane, sigma: float) -> Plane:
    """Their ratio without its noise, carried out from the inside to the border."""
    border = min(round(_BORDER * sigma), min(seen.shape) // 4)
    inside = np.s_[border : seen.shape[0] - border, border : seen.shape[1] - border]
    top, bottom = (_blurred(plane[inside], sigma / 2) for plane in (seen, expected))
    ratio = top / np.maximum(bottom, 1e-3 * bottom.mean())
    return np.pad(ratio, border, mode="edge")
