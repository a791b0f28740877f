"""Column drivers that miss their codes."""

from dataclasses import dataclass

import numpy as np

from ...spec.video import Video


@dataclass(frozen=True)
class DriverModel:
    """Standard deviations from one driver to the next. An LSB is 1/255 of full scale."""

    offset_lsb: float = 2.0
    gain: float = 0.01
    bow_lsb: float = 1.5
    bit_weight: float = 0.006


class Drivers:
    """`levels[column, code]` is what each driver puts out, measured in the codes of a perfect one."""

    def __init__(self, levels: np.ndarray) -> None:
        self.levels = levels
        #: One 8-bit LSB, in codes.
        self.lsb = (levels.shape[1] - 1) / 255

    @classmethod
    def random(cls, video: Video, model: DriverModel | None = None, *, seed: int = 0) -> "Drivers":
        model, rng = model or DriverModel(), np.random.default_rng(seed)
        columns, lsb = video.width * len(video.colours), video.output_max / 255
        codes, weights = np.arange(video.output_max + 1), 1 << np.arange(video.output_bits)
        share = codes / video.output_max
        offset, gain, bow = rng.normal(0, (model.offset_lsb, model.gain, model.bow_lsb), (columns, 3)).T[
            ..., None
        ]
        real_weights = weights * rng.normal(1, model.bit_weight, (columns, len(weights)))
        ladder = real_weights @ (codes & weights[:, None] > 0)
        return cls(ladder * (1 + gain) + lsb * (offset + bow * 4 * share * (1 - share)))

    def output(self, drive: np.ndarray) -> np.ndarray:
        """What the columns carry for codes shaped (…, width, colours), in perfect codes."""
        return self.levels[np.arange(len(self.levels)).reshape(drive.shape[-2:]), drive]

    def errors_lsb(self, sent: np.ndarray) -> np.ndarray:
        """The errors, as (codes, columns), if code n is sent as `sent[n]`; NaN past a driver's range."""
        wanted = np.arange(len(sent))[:, None]
        errors = (self.output(sent).reshape(len(sent), -1) - wanted) / self.lsb
        reachable = (wanted >= self.levels.min(axis=1)) & (wanted <= self.levels.max(axis=1))
        return np.where(reachable, errors, np.nan)
