"""Runs soak episodes on a probed core, and reads Verilator's counters."""

import re
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from tb.coverage.probes import probed_design
from tb.soak.session import Session

_POINT = re.compile(r"C '(.*)' (\d+)")
_TOGGLE = re.compile(r"(.+?)(?:\[(\d+)\])?:([01])->[01]")


@dataclass
class Measurement:
    """Of one core, or of several added together."""

    #: Whether each branch was taken, in any copy of its component.
    branches: dict = field(default_factory=dict)
    #: By (component, register): its bits, and those of them that have both risen and fallen.
    bits: Counter = field(default_factory=Counter)
    toggled: Counter = field(default_factory=Counter)
    corners: Counter = field(default_factory=Counter)
    clocks: int = 0

    def __add__(self, other):
        branches = {
            branch: self.branches.get(branch, False) or other.branches.get(branch, False)
            for branch in self.branches | other.branches
        }
        sums = (
            getattr(self, name) + getattr(other, name) for name in ("bits", "toggled", "corners", "clocks")
        )
        return Measurement(branches, *sums)


class Meter:
    """One probed core. Its counters run on from one episode to the next."""

    def __init__(self, config, seed):
        design, self._probes = probed_design(config)
        # The run is short, so the ADC has to fail more often than in a soak.
        self.session = Session(config, seed, design=design, coverage=True, adc_works=0.6)

    def episode(self, name):
        """A kind of episode, perhaps with "long" in front: so long that an ageing job ends while video flows."""
        self.session.beats = 400_000 if name.startswith("long ") else 3000
        self.session.episode(name.removeprefix("long "))

    def read(self):
        session, probes = self.session, self._probes
        result = Measurement(corners=session.corners.copy(), clocks=session.harness.cycle)
        for (component, register, bit), (rises, falls) in _toggles(session.harness).items():
            if register in probes:
                branch = probes[register][bit]
                result.branches[branch] = result.branches.get(branch, False) or rises > 0
            else:
                result.bits[component, register] += 1
                result.toggled[component, register] += rises > 0 and falls > 0
        assert set(result.branches) == {branch for branches in probes.values() for branch in branches}, (
            "Verilator left probes out"
        )
        return result


def _toggles(harness):
    """(rises, falls) by (component, register, bit)."""
    with tempfile.TemporaryDirectory() as folder:
        harness.write_coverage(path := Path(folder) / "coverage.dat")
        points = _POINT.findall(path.read_text())
    toggles = defaultdict(lambda: [0, 0])
    for key, count in points:
        fields = dict(pair.split("\2") for pair in key.split("\1")[1:])
        if fields["page"].startswith("v_toggle"):
            register, bit, before = _TOGGLE.fullmatch(fields["o"]).groups()
            component = re.sub(r"\$\d+", "", fields["h"].partition(".core")[2].lstrip(".")) or "core"
            register = register.replace("___05F", "__").replace("__024", "$")
            toggles[component, register, int(bit or 0)][int(before)] += int(count)
    return toggles
