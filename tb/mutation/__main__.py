"""Scores the tests against seeded faults in the netlist. See docs/mutation.md."""

import argparse
import json
import math
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from tb.mutation.judge import JudgingError, with_judge
from tb.mutation.mutants import draw, mutated_design
from tb.mutation.netlist import ROOT, core_netlist
from tb.mutation.plan import BLOCKS, CORES, TESTS, block_of
from tb.mutation.proof import prove_equivalent
from tb.mutation.score import Outcome, describe, shortfalls, table, written_reasons
from unmura.sim.library import load_library
from unmura.spec.errors import ToolError

#: Quick tests come first, then proofs for the mutants that are left, and then the other tests.
_FIRST_ROUND_SECONDS = 10


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m tb.mutation", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="which mutants are drawn")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes at a time")
    parser.add_argument(
        "--block", nargs="+", choices=BLOCKS, default=list(BLOCKS), help="only in these blocks"
    )
    parser.add_argument("--only", nargs="+", metavar="ID", help="only these mutants")
    parser.add_argument("--survivors", action="store_true", help="only those that the last run left alive")
    parser.add_argument("--tests", nargs="+", metavar="PATH", default=TESTS, help="only these tests")
    return parser.parse_args()


def _in_parallel(jobs, function, arguments):
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork")) as pool:
        return list(pool.map(function, arguments))


def _drawn(seed, jobs):
    netlists = dict(zip(CORES, _in_parallel(jobs, core_netlist, CORES.values()), strict=True))
    mutants = []
    for block, (count, cores) in BLOCKS.items():
        cells = {core: [cell for cell in netlists[core].cells if block_of(cell) == block] for core in cores}
        mutants += draw(block, cells, count, seed)
    return mutants


def _built(mutants):
    design = mutated_design(core_netlist(CORES[mutants[0].core]), mutants)
    load_library(design)
    return design


def _proof(mutant):
    return prove_equivalent(core_netlist(CORES[mutant.core]), mutant)


def _outcomes(drawn, chosen, reasons, tests, jobs):
    # A core is built with all its mutants, so that a partial run finds it in the cache.
    built = {CORES[mutant.core]: [each for each in drawn if each.core == mutant.core] for mutant in chosen}
    designs = dict(zip(built, _in_parallel(jobs, _built, built.values()), strict=True))
    outcomes = {}

    def alive():
        return [each for each in chosen if each.id not in outcomes]

    def run_tests(judge, seconds):
        work = [(each, CORES[each.core], built[CORES[each.core]].index(each) + 1) for each in alive()]
        for number, (mutant, trial) in enumerate(judge.trials(work, seconds), 1):
            if trial.killer:
                evidence = f"{trial.killer}: {trial.message[:200]}"
                outcomes[mutant.id] = Outcome(mutant, "killed", evidence, trial.timed_out)
            print(f"[{number}/{len(work)}] {mutant.id} {trial.seconds:4.1f} s {trial.killer or 'is alive'}")

    def action(judge):
        for config, mutants in built.items():
            passed = judge.tests_of(config)
            seconds = sum(test.seconds for test in passed)
            print(f"{mutants[0].core}: with no mutant active, {len(passed)} tests pass in {seconds:.0f} s")
        run_tests(judge, _FIRST_ROUND_SECONDS)
        print(f"Trying to prove {len(alive())} mutants equivalent")
        for mutant, proof in zip(alive(), _in_parallel(jobs, _proof, alive()), strict=True):
            if proof:
                outcomes[mutant.id] = Outcome(mutant, "equivalent", proof)
        run_tests(judge, math.inf)

    with_judge([str(ROOT / path) for path in tests], designs, jobs, action)
    for mutant in alive():
        reason = reasons.get(mutant.id, "")
        outcomes[mutant.id] = Outcome(mutant, "harmless" if reason else "unexplained", reason)
    return [outcomes[mutant.id] for mutant in chosen]


def _chosen(drawn, arguments, earlier):
    if unknown := set(arguments.only or ()) - {each.id for each in drawn}:
        raise JudgingError(f"seed {arguments.seed} draws no mutant {', '.join(sorted(unknown))}")
    chosen = [
        each
        for each in drawn
        if each.block in arguments.block
        and (not arguments.only or each.id in arguments.only)
        and not (arguments.survivors and earlier.get(each.id, {}).get("fate") == "killed")
    ]
    if not chosen:
        raise JudgingError("no mutant is left to run")
    return chosen


def _run(arguments):
    jobs = max(1, arguments.jobs)
    record = ROOT / "build" / "mutation" / f"seed-{arguments.seed}.json"
    earlier = json.loads(record.read_text()) if record.exists() else {}
    print(f"Drawing mutants with seed {arguments.seed}, and building the cores")
    drawn = _drawn(arguments.seed, jobs)
    outcomes = _outcomes(drawn, _chosen(drawn, arguments, earlier), written_reasons(), arguments.tests, jobs)
    whole = len(outcomes) == len(drawn)
    rows = {each.mutant.id: {"fate": each.fate, "details": describe(each)} for each in outcomes}
    record.parent.mkdir(parents=True, exist_ok=True)
    record.write_text(json.dumps(rows if whole else earlier | rows, indent=1))

    for outcome in outcomes:
        if outcome.fate != "killed" or arguments.only:
            print(f"\n{describe(outcome)}")
    print(f"\n{table(outcomes, BLOCKS)}\n")
    print(f"{sum(each.timed_out for each in outcomes)} were killed by the limit on a test's time.")
    print(
        f"It took {sum(os.times()[:4]):.0f} s of processor time. Every mutant is in {record.relative_to(ROOT)}."
    )
    return shortfalls(outcomes, written_reasons(arguments.seed), whole=whole)


def main():
    sys.stdout.reconfigure(line_buffering=True)
    try:
        problems = _run(_arguments())
    except (JudgingError, ToolError) as error:
        print(f"mutation: {error}", file=sys.stderr)
        return 2
    for problem in problems:
        print(f"FAILED: {problem}")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
