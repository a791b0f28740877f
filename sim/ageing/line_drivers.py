"""A panel's source and gate drivers, and the drive that each pixel then holds."""

import numpy as np

from ...spec.video import Video
from ..pins import Pins


class LineDrivers:
    """A PinDevice on the `panel_` pins. `held` is shaped (picture lines + `extra_lines`, width, colours).

    The source driver takes a beat in each clock with SSC, from its first column after SSP, and SOE moves the
    line to its outputs. The gate driver's token starts at row 0 if GSP is high when GSC rises, and otherwise
    moves down a row. While GOE is high, the token's row takes the source driver's outputs.
    """

    watches = tuple(f"panel_{name}" for name in ("ssp", "ssc", "soe", "gsc", "goe", "data"))

    def __init__(self, video: Video, extra_lines: int = 0) -> None:
        self._video = video
        self._rows: list[list[int]] = [[] for _ in range(video.height + extra_lines)]
        self._shifted: list[int] = []
        self._outputs: list[int] = []
        self._row = len(self._rows)
        self._beat: int | None = None
        self._since = self._soe = self._gsc = self._ssp = 0

    def step(self, cycle: int, pins: Pins) -> None:
        if self._beat is not None:
            # Nothing has changed since the last call, so the same beat was taken in every clock.
            clocks = cycle - self._since
            self._shifted = [self._beat] if self._ssp else self._shifted + [self._beat] * clocks
        soe, gsc = pins["panel_soe"], pins["panel_gsc"]
        if soe > self._soe:
            self._outputs = self._shifted
        if gsc > self._gsc:
            self._row = 0 if pins["panel_gsp"] else self._row + 1
        if self._row < len(self._rows) and pins["panel_goe"]:
            self._rows[self._row] = self._outputs
        self._beat = pins["panel_data"] if pins["panel_ssc"] else None
        self._since, self._soe, self._gsc, self._ssp = cycle, soe, gsc, pins["panel_ssp"]

    @property
    def held(self) -> np.ndarray:
        video, beats = self._video, self._video.beats_per_line
        components = video.pixels_per_clock * len(video.colours)
        size = -(-components * video.output_bits // 8)
        raw = b"".join(
            beat.to_bytes(size, "little") for row in self._rows for beat in (row + [0] * beats)[:beats]
        )
        bits = np.unpackbits(np.frombuffer(raw, np.uint8).reshape(-1, size), axis=1, bitorder="little")
        codes = bits[:, : components * video.output_bits].reshape(-1, video.output_bits)
        drive = codes @ (1 << np.arange(video.output_bits))
        return drive.reshape(len(self._rows), -1, len(video.colours))[:, : video.width]
