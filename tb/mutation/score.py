"""What became of each mutant, the score that follows, and whether it is enough."""

import tomllib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tb.mutation.mutants import Mutant

LEAST_MUTANTS, LEAST_SHARE = 200, 0.95
HARMLESS = Path(__file__).with_name("harmless.toml")
FATES = ("killed", "equivalent", "harmless", "unexplained")


@dataclass(frozen=True)
class Outcome:
    mutant: Mutant
    fate: str
    #: The test that killed it, the extent of the proof, or the written reason.
    evidence: str = ""
    timed_out: bool = False


def written_reasons(seed=None):
    """Mutant's id → why it does no harm. Without `seed`, those of every seed: an id names one fault."""
    by_seed = tomllib.loads(HARMLESS.read_text())["seed"]
    chosen = by_seed.values() if seed is None else [by_seed.get(str(seed), {})]
    return {name: reason for reasons in chosen for name, reason in reasons.items()}


def _shares(fates):
    """Killed, as a share of all mutants and of those that are not proven equivalent."""
    return [fates["killed"] / max(1, fates.total() - left_out) for left_out in (0, fates["equivalent"])]


def shortfalls(outcomes, reasons, *, whole):
    """Why the run fails, if it does. Only a `whole` run is held to the count and the share."""
    fates, found = Counter(each.fate for each in outcomes), []
    if fates["unexplained"]:
        found.append(
            f"survivors without a test, a proof or a reason in {HARMLESS.name}: {fates['unexplained']}"
        )
    fate_of = {each.mutant.id: each.fate for each in outcomes}
    for name in reasons:
        if (fate := fate_of.get(name, "no longer drawn" if whole else "harmless")) != "harmless":
            found.append(f"the reason for {name} in {HARMLESS.name} is stale: the mutant is {fate}")
    if whole and fates.total() < LEAST_MUTANTS:
        found.append(f"{fates.total()} mutants are fewer than {LEAST_MUTANTS}")
    if whole and (share := _shares(fates)[1]) < LEAST_SHARE:
        found.append(f"{share:.1%} of the mutants that may differ are killed, less than {LEAST_SHARE:.0%}")
    return found


def describe(outcome):
    mutant = outcome.mutant
    lines = [f"{mutant.id} {outcome.fate} on {mutant.core}: {mutant.where}", mutant.cell.text, mutant.fault]
    return "\n    ".join(filter(None, [*lines, " ".join(outcome.evidence.split())]))


def table(outcomes, blocks):
    rows = [["block", "mutants", *FATES, "killed/all", "killed/not equivalent"]]
    for block in (*blocks, "all"):
        if fates := Counter(each.fate for each in outcomes if block in ("all", each.mutant.block)):
            shares = [f"{share:.1%}" for share in _shares(fates)]
            rows.append([block, fates.total(), *(fates[fate] for fate in FATES), *shares])
    return "\n".join(
        f"{row[0]:7}"
        + "".join(f"{cell:>{len(title) + 2}}" for cell, title in zip(row[1:], rows[0][1:], strict=True))
        for row in rows
    )
