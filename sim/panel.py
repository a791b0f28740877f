"""A simulated panel: light = k × ((drive − t) / full drive) ** γ, with k, t and γ for each subpixel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter

from ..spec.errors import require
from ..spec.video import Video

_TEN_BIT_MAX = 1023
#: Blotches are about this share of the panel's longer side across.
_BLOTCH_SIZE = 0.06
_BLOTCH_GRID = 128


@dataclass(frozen=True, kw_only=True)
class PixelModel:
    """What the panel's subpixels are drawn from. Thresholds are in codes of a 10-bit drive, at any width."""

    #: The median k: about the light at full drive, in the unit that readings are to have.
    peak: float = 1.0
    #: The standard deviation of ln k.
    gain_sigma: float = 0.08
    threshold: float = 24.0
    threshold_sigma: float = 5.0
    gamma: float = 2.2
    gamma_sigma: float = 0.01
    #: Bends each subpixel: its relative drive u becomes u + c·u·(1 − u), and this is c's deviation.
    curvature_sigma: float = 0.0
    #: The shares of each variance that are column streaks and smooth blotches. The rest is white noise.
    streak_share: float = 0.2
    blotch_share: float = 0.3
    #: The shares of subpixels that never light, and that give their full light at any drive.
    dead_share: float = 1e-4
    stuck_share: float = 5e-5
    #: The relative standard deviation of one reading.
    reading_noise: float = 0.004

    def __post_init__(self) -> None:
        require(self.peak > 0 and self.gamma > 0, "a simulated panel's peak and gamma must be above 0")
        for name, shares in (
            ("streak_share and blotch_share", (self.streak_share, self.blotch_share)),
            ("dead_share and stuck_share", (self.dead_share, self.stuck_share)),
        ):
            require(
                min(shares) >= 0 and sum(shares) <= 1, f"{name} must be 0 or more, and 1 at most together"
            )


class Panel:
    """One panel of `video`'s size, colours and `output_bits`. The seed decides it and its readings.

    `k`, `threshold` (in drive codes), `gamma` and `curvature`, and the masks `dead` and `stuck`, are shaped
    (height, width, colours) and may be changed in place.
    """

    def __init__(self, video: Video, model: PixelModel | None = None, *, seed: int = 0) -> None:
        self.video = video
        self.model = model = model or PixelModel()
        gain, threshold, gamma, curvature, faults, self._noise = np.random.default_rng(seed).spawn(6)
        self.k = model.peak * np.exp(self._pattern(gain, model.gain_sigma))
        per_code = video.output_max / _TEN_BIT_MAX
        self.threshold = (model.threshold + self._pattern(threshold, model.threshold_sigma)) * per_code
        self.gamma = model.gamma + self._pattern(gamma, model.gamma_sigma)
        # Beyond ±1 the response would no longer rise all the way.
        self.curvature = np.clip(self._pattern(curvature, model.curvature_sigma), -0.9, 0.9)
        lot = faults.random(video.shape, np.float32)
        self.dead = lot < model.dead_share
        self.stuck = ~self.dead & (lot < model.dead_share + model.stuck_share)

    @property
    def healthy(self) -> NDArray[np.bool_]:
        return ~(self.dead | self.stuck)

    def light(self, drive: ArrayLike) -> NDArray[np.float32]:
        """The true light. Drive codes need not be whole, and broadcast to (…, height, width, colours)."""
        relative = np.maximum(np.asarray(drive, np.float32) - self.threshold, 0) / self.video.output_max
        if self.curvature.any():
            relative += self.curvature * relative * np.maximum(1 - relative, 0)
        light = (self.k * relative**self.gamma).astype(np.float32, copy=False)
        np.copyto(light, 0, where=self.dead)
        np.copyto(light, self.k, where=self.stuck)
        return light

    def read(self, drive: ArrayLike) -> NDArray[np.float32]:
        """One reading of every subpixel's light, with fresh noise."""
        light = self.light(drive)
        light *= 1 + self.model.reading_noise * self._noise.standard_normal(light.shape, np.float32)
        return light

    def _pattern(self, random: np.random.Generator, sigma: float) -> NDArray[np.float32]:
        shape = self.video.shape
        if not sigma:
            return np.zeros(shape, np.float32)
        streaks, blotches = self.model.streak_share, self.model.blotch_share
        pattern = random.standard_normal(shape, np.float32)
        pattern *= max(1 - streaks - blotches, 0) ** 0.5
        pattern += streaks**0.5 * random.standard_normal(shape[1:], np.float32)
        pattern += blotches**0.5 * _blotches(random, shape)
        pattern *= sigma
        return pattern


def _blotches(random: np.random.Generator, shape: tuple[int, int, int]) -> NDArray[np.float32]:
    """Smooth noise of unit variance, made on a coarse grid so that large panels stay cheap."""
    blur = _BLOTCH_SIZE * _BLOTCH_GRID
    field = random.standard_normal((_BLOTCH_GRID + 1, _BLOTCH_GRID + 1, shape[2]), np.float32)
    field = gaussian_filter(field, (blur, blur, 0), mode="wrap")
    for axis in (0, 1):
        places = np.arange(shape[axis], dtype=np.float32) * (_BLOTCH_GRID / max(shape[:2]))
        below = places.astype(np.intp)
        part = np.expand_dims(places % 1, (1 - axis, 2))
        field = field.take(below, axis) * (1 - part) + field.take(below + 1, axis) * part
    field -= field.mean((0, 1), dtype=np.float64).astype(np.float32)
    deviation = np.sqrt(np.square(field).mean((0, 1), dtype=np.float64)).astype(np.float32)
    return field / np.where(deviation > 0, deviation, np.float32(1))


def spread(light: NDArray[np.floating], counted: NDArray[np.bool_]) -> float:
    """Standard deviation over mean of the counted subpixels, in percent: the worst of the colours."""
    colours = (light[..., colour][counted[..., colour]] for colour in range(light.shape[-1]))
    spreads = (each.std(dtype=np.float64) / each.mean(dtype=np.float64) for each in colours if each.size)
    return 100 * float(max(spreads, default=np.nan))
