"""A proof, and the three things asked of it: that it holds, that it is not empty, and that it can fail."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from amaranth.hdl import UnusedElaboratable

from unmura.spec.errors import ToolError

from . import engines
from .bench import Bench
from .breaks import Break
from .inside import StaleProofError

BUILD = Path(__file__).parents[2] / "build" / "formal"
KINDS = ("proof", "cover", "break")

warnings.filterwarnings("ignore", category=UnusedElaboratable)


@dataclass(frozen=True)
class Outcome:
    passed: bool
    detail: str
    seconds: float


@dataclass(frozen=True)
class Proof:
    """`build` fills a bench. Its steps are "proof", "cover", and "break-N" for each of `breaks`.

    A `quick` proof runs with the tests. The traces of a `deep` proof are too long for a solver, so they come
    from a guided simulation. The checks of an `inductive` proof include their own helper invariants.
    """

    name: str
    build: Callable[[Bench], None]
    breaks: tuple[Break, ...]
    quick: bool = False
    deep: bool = False
    inductive: bool = False

    @property
    def steps(self):
        return ["proof", "cover", *(f"break-{number + 1}" for number in range(len(self.breaks)))]

    def run(self, step, folder=BUILD):
        folder, start = folder / self.name / step, _cpu_seconds()
        try:
            if step == "proof":
                passed, detail = self._prove(folder)
            elif step == "cover":
                passed, detail = self._cover(folder)
            else:
                passed, detail = self._catch(folder, self.breaks[int(step.removeprefix("break-")) - 1])
        except (StaleProofError, ToolError) as error:
            passed, detail = False, str(error)
        return Outcome(passed, detail, _cpu_seconds() - start)

    def _bench(self, guided=False):
        bench = Bench(guided)
        self.build(bench)
        return bench

    @property
    def _finder(self):
        return engines.SIMULATE if self.deep else engines.SEARCH

    def _prove(self, folder):
        bench = self._bench()
        names = list(bench.checks)
        if not names:
            return False, "a proof needs a check"
        model = bench.model(names)
        commands = engines.GLANCE if self.inductive else engines.EXPLORE
        (answer,) = engines.solve(model, [(range(len(names)), commands)], folder)
        if answer.hit is not None:
            waveform = folder / "trace.vcd"
            agreed = engines.replay(self._bench().model(names), answer, waveform)
            doubt = "" if agreed else " (Amaranth's simulator disagrees)"
            return False, f'"{names[answer.hit]}" fails in clock {len(answer.trace)}{doubt}: {waveform}'
        helpers = engines.unreachable_states(folder)
        if not engines.induct(folder, helpers):
            return False, f"neither proved nor refuted: not inductive, or out of time; see {folder}"
        return True, f"unbounded; checks: {len(names)}, invariants found: {len(helpers)}"

    def _cover(self, folder):
        bench = self._bench(self.deep)
        names = list(bench.covers)
        if not names:
            return False, "a proof needs a cover"
        answers = engines.solve(bench.model(names), [([n], self._finder) for n in range(len(names))], folder)
        if missed := [name for name, answer in zip(names, answers, strict=True) if answer.hit is None]:
            return False, f"not reached: {'; '.join(missed)}"
        return True, f"{len(names)} reached, within {max(len(answer.trace) for answer in answers)} clocks"

    def _catch(self, folder, fault):
        with fault.applied():
            bench = self._bench(self.deep)
        if fault.caught_by not in bench.checks:
            raise StaleProofError(f'there is no check named "{fault.caught_by}"')
        (answer,) = engines.solve(bench.model([fault.caught_by]), [([0], self._finder)], folder)
        if answer.hit is None:
            return False, f'{fault.what}: not caught by "{fault.caught_by}"'
        return True, f'{fault.what}: "{fault.caught_by}" fails in clock {len(answer.trace)}'


def proof(first_break, *more_breaks, **options):
    """Makes a function that fills a bench into a Proof of its name."""
    return lambda build: Proof(build.__name__, build, (first_break, *more_breaks), **options)


def _cpu_seconds():
    return sum(os.times()[:4])
