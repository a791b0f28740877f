"""Keeping noise out of the tables.

A cell's *own* part is what its column, row and neighbours do not predict. With C the covariance of that part
between levels and N the noise's, the expected noise in a reading is N·C⁻¹·own, and that is taken off. Where
the cells' own pattern is far above the noise this changes next to nothing.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from .sampling import centre_and_deviation, chunks, sample_indices

#: Fewer cells than this, for each level, cannot tell noise from pattern.
_CELLS_PER_LEVEL = 64
#: A column or row needs this many cells for its mean to predict them.
_LINE_CELLS = 16
_NEIGHBOURHOOD = 9
#: Relative noise variance goes as light ** −power: 0 for flicker, 1 for shot noise, 2 for read noise.
_NOISE_POWERS = (0, 0.5, 1, 1.5, 2)
_WILD = 5


def shrink_noise(
    ratios: NDArray[np.float32],
    measured: NDArray[np.bool_],
    light: NDArray[np.float64],
    takes: NDArray[np.int64],
    repeated: Mapping[int, float],
    *,
    straight: bool,
) -> NDArray[np.float64] | None:
    """Denoise `ratios`, shaped (levels, rows, columns), in place; cells not `measured` get their prediction.

    `repeated` is the noise variance of a ratio, by level, where repeats show it. Without any, what differs
    between levels is taken as noise, but only if the cells are to be `straight`. Returns the variances used.
    """
    count = len(ratios)
    candidates = np.flatnonzero(measured)
    if len(candidates) < _CELLS_PER_LEVEL * max(count, 4):
        return None
    sample = candidates[sample_indices(len(candidates))]
    own, noise_gain = _own_parts(ratios, measured, sample)
    flat, own = ratios.reshape(count, -1), own.reshape(count, -1)
    unmeasured = np.flatnonzero(~measured)
    flat[:, unmeasured] -= own[:, unmeasured]
    own[:, unmeasured] = 0
    if not repeated and not (straight and count >= 3):
        return None

    sampled = own[:, sample].astype(np.float64)
    centre, deviation = centre_and_deviation(sampled)
    ordinary = sampled[:, (np.abs(sampled - centre) <= _WILD * deviation).all(axis=0)]
    covariance = ordinary @ ordinary.T / max(ordinary.shape[1], 1) + 1e-14 * np.eye(count)
    noise = _noise_variances(
        covariance / noise_gain, light, takes, repeated, (count - 1) // 2 if straight else 0
    )

    scale = np.sqrt(noise)
    powers, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    to_noise = ((axes / np.maximum(powers, 1)) @ axes.T / scale).astype(np.float32)
    plausible = np.float32(count + 4 * (2 * count) ** 0.5)
    for part in chunks(flat.shape[1]):
        # In deviations of the noise. Too much to be noise is a cell that truly differs, and it stays.
        excess = to_noise @ own[:, part]
        excess *= plausible / np.maximum(np.square(excess).sum(axis=0), plausible)
        flat[:, part] -= excess * scale[:, None].astype(np.float32)
    return noise


def _own_parts(
    ratios: NDArray[np.float32], measured: NDArray[np.bool_], sample: NDArray[np.intp]
) -> tuple[NDArray[np.float32], float]:
    """Ratios less their prediction, and how much the neighbours' noise raises the variance of that."""
    own = np.empty_like(ratios)
    rests = np.empty_like(ratios)
    weight = measured.astype(np.float32)
    for level, plane in enumerate(ratios):
        centre, deviation = (float(each[0]) for each in centre_and_deviation(plane.ravel()[sample]))
        np.subtract(plane, centre, out=own[level])
        rest = rests[level]
        np.clip(own[level], -_WILD * deviation, _WILD * deviation, out=rest)
        for axis in (0, 1):
            if plane.shape[axis] >= _LINE_CELLS:
                rest *= weight
                means = rest.sum(axis, keepdims=True) / np.maximum(weight.sum(axis, keepdims=True), 1)
                rest -= means
                own[level] -= means
        rest *= weight

    # One blend of neighbours serves all levels, so that their own parts stay alike.
    height, width = measured.shape
    rows = max(1, min(height, (1 << 17) // width))
    band = slice((height - rows) // 2, (height + rows) // 2)
    normal, moment = np.zeros((3, 3)), np.zeros(3)
    for rest in rests[:, band]:
        near = np.stack(_neighbour_sums(rest)).reshape(3, -1).astype(np.float64)
        variance = float(np.square(rest).mean()) + 1e-20
        normal += near @ near.T / variance
        moment += near @ rest.ravel() / variance
    blend = np.linalg.lstsq(normal, moment, rcond=1e-6)[0]
    for level, rest in enumerate(rests):
        for share, sums in zip(blend, _neighbour_sums(rest), strict=True):
            sums *= np.float32(share)
            own[level] -= sums

    impulse = np.zeros((min(height, _NEIGHBOURHOOD), min(width, _NEIGHBOURHOOD)), np.float32)
    impulse[len(impulse) // 2, impulse.shape[1] // 2] = 1
    return own, 1 + float(np.square(np.tensordot(blend, np.stack(_neighbour_sums(impulse)), 1)).sum())


def _neighbour_sums(plane: NDArray[np.float32]) -> list[NDArray[np.float32]]:
    """Left and right; above and below; and the whole neighbourhood but the cell itself."""
    padded = np.pad(plane, 1)
    around = uniform_filter(plane, _NEIGHBOURHOOD, mode="constant")
    around *= _NEIGHBOURHOOD**2
    around -= plane
    return [padded[1:-1, :-2] + padded[1:-1, 2:], padded[:-2, 1:-1] + padded[2:, 1:-1], around]


def _noise_variances(
    covariance: NDArray[np.float64],
    light: NDArray[np.float64],
    takes: NDArray[np.int64],
    repeated: Mapping[int, float],
    spare: int,
) -> NDArray[np.float64]:
    """Each level's likeliest noise, if the covariance's `spare` weakest directions are all noise."""
    light = light / light[-1]
    log_light, known = np.log(light), sorted(repeated)

    def tried(power: float, spare: int) -> tuple[float, NDArray[np.float64]]:
        noise = light**-power / takes
        if known:
            measured = np.log([max(repeated[level], 1e-14) / noise[level] for level in known])
            noise = noise * np.exp(np.interp(log_light, log_light[known], measured))
        strengths = np.maximum(np.linalg.eigvalsh(covariance / np.sqrt(np.outer(noise, noise))), 1e-30)
        if not known:
            floor = strengths[:spare].mean()
            noise, strengths = noise * floor, strengths / floor
        strengths[spare:] = np.minimum(strengths[spare:], 1)
        # Where the covariance cannot decide, small charges do: for less noise in the dark, and less pattern.
        return float(np.sum(strengths - np.log(strengths) - 1)) + 0.005 * power - 0.03 * spare, noise

    choices = [tried(power, spare) for power in _NOISE_POWERS]
    if spare == 1:
        # One direction fits any power. Two that agree under a mild one are no accident.
        choices += [tried(power, 2) for power in _NOISE_POWERS if power <= 1]
    return np.maximum(min(choices, key=lambda choice: choice[0])[1], 1e-14)
