"""Proves the control logic, reaches each proof's covers, and shows that it catches broken components."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from .catalogue import all_proofs
from .proof import BUILD, KINDS


def _run(job):
    name, step, folder = job
    return all_proofs()[name].run(step, folder)


def _report(jobs, outcomes):
    """Prints a row for each step as it ends. Returns the exit status."""
    width = max(len(name) for name, *_ in jobs)
    print(f"{'name':{width}}  step     result  CPU s  what", flush=True)
    seconds, failed = 0, []
    for (name, step, _), each in zip(jobs, outcomes, strict=True):
        seconds += each.seconds
        failed += [] if each.passed else [name]
        result = "ok" if each.passed else "FAILED"
        print(f"{name:{width}}  {step:7}  {result:6}  {each.seconds:5.1f}  {each.detail}", flush=True)
    print(f"\n{len(jobs) - len(failed)} steps passed and {len(failed)} failed, in {seconds:.0f} CPU seconds")
    if failed:
        print(f'To repeat: make formal ARGS="{" ".join(dict.fromkeys(failed))}"')
    return int(bool(failed))


def main(words=None):
    proofs = all_proofs()
    parser = argparse.ArgumentParser(prog="python -m tb.formal", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PROOF", help=f"only these, of: {', '.join(proofs)}")
    parser.add_argument("--quick", action="store_true", help="only those that run with the tests")
    parser.add_argument("--only", choices=KINDS, action="append", help="only this step of each")
    parser.add_argument("-j", "--jobs", type=int, default=os.cpu_count() or 1, help="steps run side by side")
    parser.add_argument("-o", "--output", type=Path, default=BUILD, help="folder for models, logs and traces")
    arguments = parser.parse_args(words)
    if unknown := [name for name in arguments.names if name not in proofs]:
        parser.error(f"there is no proof named {unknown[0]}; choose from {', '.join(proofs)}")
    if arguments.jobs < 1:
        parser.error("--jobs must be 1 or more")
    jobs = [
        (name, step, arguments.output)
        for name in dict.fromkeys(arguments.names or proofs)
        for step in proofs[name].steps
        if step.startswith(tuple(arguments.only or KINDS)) and (proofs[name].quick or not arguments.quick)
    ]
    if not jobs:
        parser.error("none of those is quick")
    if arguments.jobs == 1:
        return _report(jobs, map(_run, jobs))
    # Processes, because a break changes the code of the one that runs it.
    with ProcessPoolExecutor(arguments.jobs) as pool:
        return _report(jobs, pool.map(_run, jobs))


if __name__ == "__main__":
    sys.exit(main())
