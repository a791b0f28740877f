"""Decision, toggle and functional coverage by block, and what falls short."""

import re
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

LEAST_DECISION_SHARE = 0.95
_BLOCKS = {
    "ageing": "ageing|panel_timing",
    "column": "column",
    "dither": "dither",
    "demura": "demura",
    "curves": "curve|rescaler|multiplier",
    "bus": "^(bus|bridge|registers|table_port|memory_master)",
    "stream": "",
}
_KINDS = ("decisions", "branches", "toggles", "cover points")


def explanations():
    return tomllib.loads(Path(__file__).with_name("explained.toml").read_text())["line"]


def _block(file_or_component):
    return next(block for block, pattern in _BLOCKS.items() if re.search(pattern, file_or_component))


class Report:
    """`lines` is the text of each deciding line, and `goals` the block of each cover point that is wanted."""

    def __init__(self, measurement, lines, goals, explained):
        self._measurement, self._lines, self._goals, self._explained = measurement, lines, goals, explained
        self._covered, self._total = defaultdict(Counter), defaultdict(Counter)
        untaken = defaultdict(list)
        for branch, taken in sorted(measurement.branches.items()):
            self._count("branches", _block(branch.file), taken)
            untaken[branch.file, branch.line] += [] if taken else [f"never {branch.name}"]
        #: What is lacking on each line that is not covered.
        self.missed = {place: why for place in lines if (why := ", ".join(untaken.get(place, ["not built"])))}
        for place in lines:
            self._count("decisions", _block(place[0]), place not in self.missed)
        for key, bits in measurement.bits.items():
            self._count("toggles", _block(key[0]), measurement.toggled[key], bits)
        for name, block in goals.items():
            self._count("cover points", block, measurement.corners[name] > 0)

    def share(self, kind):
        return self._covered[kind]["all"] / self._total[kind]["all"]

    def shortfalls(self):
        found = [
            f"{_name(place)} is not covered ({why}), and not explained"
            for place, why in self.missed.items()
            if not self._reason(place)
        ]
        found += [f"never reached: {name}" for name in self._goals if not self._measurement.corners[name]]
        if self.share("decisions") < LEAST_DECISION_SHARE:
            found.append(
                f"decision coverage is {self.share('decisions'):.1%}, under {LEAST_DECISION_SHARE:.0%}"
            )
        return found

    def summary(self):
        def cell(kind, block):
            covered, total = self._covered[kind][block], self._total[kind][block]
            return f"{covered:,}/{total:,} ({100 * covered / total:.1f} %)" if total else ""

        blocks = [*reversed(_BLOCKS), "all"]
        return _table(
            ("block", *_KINDS), [(block, *(cell(kind, block) for kind in _KINDS)) for block in blocks]
        )

    def markdown(self):
        measurement = self._measurement
        lines = [
            (_name(place), f"`{self._lines[place]}`", why, self._reason(place) or "**not explained**")
            for place, why in self.missed.items()
        ]
        points = [(block, name, f"{measurement.corners[name]:,}") for name, block in self._goals.items()]
        still = (measurement.bits - measurement.toggled).most_common()
        registers = [(key[0], f"`{key[1]}`", count, measurement.bits[key]) for key, count in still]
        parts = [
            f"# Coverage\n\nOver {measurement.clocks:,} clocks, every one checked against the golden models.",
            self.summary(),
            "## Decisions that are not covered",
            _table(("line", "text", "lacking", "why"), lines),
            "## Cover points",
            _table(("block", "cover point", "times"), sorted(points)),
            "## Registers with bits that did not both rise and fall",
            _table(("component", "register", "such bits", "bits, over all cores"), registers),
        ]
        return "\n\n".join(parts) + "\n"

    def _count(self, kind, block, covered, total=1):
        for name in (block, "all"):
            self._covered[kind][name] += covered
            self._total[kind][name] += total

    def _reason(self, place):
        fitting = (each for each in self._explained if each["file"] == place[0])
        return next((each["reason"] for each in fitting if each.get("text", "") in self._lines[place]), None)


def _name(place):
    return f"hdl/{place[0]}:{place[1]}"


def _table(headings, rows):
    rows = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |" for row in rows)
