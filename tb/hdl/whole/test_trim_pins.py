"""The trim pins of a core with one-bit comparators. Commutation would hide a trim that is wrong in both polarities."""

import numpy as np

from tb.hdl.column.rig import ONE_BIT, Rig
from unmura.sim.column.parts import LineModel


class Trims:
    """A PinDevice that keeps every line's trim at each conversion."""

    watches = ("column_convert",)

    def __init__(self, layout):
        self._layout, self.seen = layout, []

    def step(self, cycle, pins):
        if pins["column_convert"]:
            bits, half = self._layout.error.bits, 1 << self._layout.error.bits - 1
            fields = (pins["column_trim"] >> line * bits for line in range(self._layout.groups))
            self.seen.append([(field + half) % (2 * half) - half for field in fields])


def test_each_reading_is_a_binary_search_from_the_middle(seed):
    rig = Rig(ONE_BIT, seed, line=LineModel(clock_hz=3e6))
    rig.harness.attach(trims := Trims(rig.layout))
    rig.calibrate(range(1))
    bits = rig.layout.error.bits
    searches = np.reshape(trims.seen, (-1, bits, rig.layout.groups))
    assert len(searches) >= 2 * rig.layout.codes
    assert set(searches[:, 0].ravel().tolist()) == {-1, 0}  # straight and swapped
    assert (abs(np.diff(searches, axis=1)) == 1 << np.arange(bits - 1)[::-1, None]).all()
