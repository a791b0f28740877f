"""`make soak`: random cores through random episodes, each held against the golden models."""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed

from tb.soak.campaign import describe, plan, soak


def _arguments(words):
    parser = argparse.ArgumentParser(prog="make soak ARGS=…", description=__doc__)
    parser.add_argument("--clocks", type=float, default=1e9, help="in all (default: 1e9)")
    parser.add_argument("--cores", type=int, default=12, help="random configurations (default: 12)")
    parser.add_argument("--seed", type=int, default=int(os.environ.get("SEED") or 1), help="default: SEED")
    parser.add_argument(
        "--only", type=int, nargs="+", metavar="CORE", help="run just these cores of the plan"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="cores that run side by side")
    arguments = parser.parse_args(words)
    if not (
        1 <= arguments.clocks < 1e15 and min(arguments.cores, arguments.jobs) >= 1 and arguments.seed >= 0
    ):
        parser.error("--clocks, --cores and --jobs must be 1 or more, and --seed 0 or more")
    if not set(arguments.only or ()) <= set(range(arguments.cores)):
        parser.error(f"the cores are numbered 0 to {arguments.cores - 1}")
    return arguments


def _results(runs, jobs):
    if jobs == 1:
        yield from map(soak, runs)
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from (each.result() for each in as_completed([pool.submit(soak, run) for run in runs]))


def main(words=None):
    arguments = _arguments(words)
    runs = plan(arguments.seed, arguments.cores, int(arguments.clocks))
    runs = [runs[number] for number in arguments.only or range(len(runs))]
    totals, corners, failures = Counter(), Counter(), 0
    print("core        clocks         beats  CPU s  configuration", flush=True)
    for result in _results(runs, arguments.jobs):
        run, counts = result.run, result.counts
        totals.update(counts)
        corners.update(result.corners)
        figures = f"{counts['clocks']:13,} {counts['beats']:13,} {counts['seconds']:6.0f}"
        print(f"{run.number:4} {figures}  {describe(run.config)}", flush=True)
        print(f" all {totals['clocks']:13,} {totals['beats']:13,} {totals['seconds']:6.0f}", flush=True)
        if result.failure:
            failures += 1
            again = f"--seed {run.seed} --cores {arguments.cores} --clocks {int(arguments.clocks)}"
            print(f"{result.failure}{run.config}\nFAILED with seed {run.seed}. To repeat it:")
            print(f'  make soak ARGS="{again} --only {run.number}"', flush=True)

    print("", *(f"{count:14,}  {name}" for name, count in sorted(corners.items())), sep="\n")
    verdict = f"{failures} FAILED" if failures else "no mismatch, no hang and no lost count"
    print(
        f"\nSeed {arguments.seed}, {len(runs)} cores: {totals['clocks']:,} clocks, {totals['beats']:,} beats, "
        f"{totals['seconds']:.0f} CPU seconds; {verdict}"
    )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
