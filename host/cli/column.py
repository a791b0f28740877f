"""The `unmura fit column` command."""

import re
from enum import StrEnum
from math import isfinite
from pathlib import Path
from typing import Annotated, Any

import typer

from ...spec.errors import InputError, require
from .options import ConfigPath, OutputCal

_MOST_NAMED = 12
#: Drivers that bend by more than this share of their swing have a gamma curve, and not a fault.
_FAR_FROM_STRAIGHT = 0.03


class Shape(StrEnum):
    straight = "straight"
    mean = "mean"


def fit_column_command(
    config: ConfigPath,
    sweeps: Annotated[
        Path,
        typer.Argument(
            metavar="SWEEPS.csv",
            help="A line for every drive code: the code, then the volts of each subpixel column.",
        ),
    ],
    output: OutputCal,
    volts: Annotated[
        str | None,
        typer.Option(
            metavar="LO:HI",
            help="What the first and the last code are to give. By default, what every driver reaches.",
        ),
    ] = None,
    match: Annotated[
        Shape | None,
        typer.Option(
            help="The curve that every driver is brought to. The drivers' mean keeps their gamma.",
            show_default="column.curve, or else straight",
            case_sensitive=False,
        ),
    ] = None,
    curve: Annotated[
        Path | None,
        typer.Option(metavar="CURVE.csv", help="Or a curve of your own: lines with a code and its volts."),
    ] = None,
) -> None:
    """Fit the column table to bench sweeps of the drivers."""
    from ...spec.column.layout import ColumnLayout, State
    from ..column.api import fit_column
    from ..column.target import load_curve
    from ..files.config import load_config

    loaded = load_config(config)
    require(loaded.column is not None, f"{config}: has no [column] table; add one, even empty")
    require(match is None or curve is None, "--match and --curve each give the wanted curve; leave one out")
    layout = ColumnLayout.of(loaded)
    wanted: Any = load_curve(layout, curve) if curve else match and match.value
    fit = fit_column(loaded, sweeps, output, None if volts is None else _span(volts), wanted)
    (low, high), shape = fit.volts, fit.calibration.notes["match"]
    shared = volts is None and curve is None and shape != "mean"
    chosen = " (the range that the drivers share; --volts sets another)" * shared
    along = {"straight": "", "mean": ", along the drivers' mean", "curve": ", along the given curve"}[shape]
    print(f"Codes 0 to {layout.codes - 1} span {low:.6g} to {high:.6g} V{along}{chosen}")
    if shape == "straight" and fit.bend > _FAR_FROM_STRAIGHT:
        print(
            f"Warning: the drivers are far from straight, by {fit.bend:.0%} of their swing, and this table "
            "straightens them. If that bend is the panel's gamma, keep it with --match mean or --curve"
        )
    print(
        f"Error within each driver's range, in {layout.code_bits}-bit codes: "
        f"{fit.rms_before:.3g} rms before, {fit.rms_after:.3g} rms after, {fit.worst_after:.3g} at worst"
    )
    for remark in fit.calibration.notes.get("remarks", ()):
        print(f"Note: {remark}")
    if fit.black_lift > 1:
        print(
            f"Note: code 0 stays 0, to keep black black, and so up to {fit.black_lift} codes short of "
            f"{low:.6g} V; run and export with --lift-black to correct it too"
        )
    if fit.short_drivers:
        print(f"Note: {fit.short_drivers} of {layout.columns} drivers stop short of an end of that range")
    if coarse := int((fit.calibration.states == State.COARSE).sum()):
        print(f"Note: {coarse} of {layout.columns} drivers are so far off that their breakpoints are coarser")
    reasons = {State.STUCK: "stuck", State.RAIL: "beyond what the table can correct"}
    for state, reason in reasons.items():
        if names := [layout.column_name(at) for at, each in fit.calibration.defects.items() if each == state]:
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            print(f"Note: {reason}, and left uncorrected: column {', '.join(names[:_MOST_NAMED])}{more}")
    print(f"Wrote {output}")


def _span(text: str) -> tuple[float, float]:
    problem = f"--volts is {text!r}; give two different voltages as LO:HI, such as 0.2:4.8"
    try:
        low, high = (float(part.strip().rstrip("Vv")) for part in text.split(":"))
    except ValueError:
        raise InputError(problem) from None
    require(isfinite(high - low) and low != high, problem)
    return low, high


def column_keys(knots: str | None, entry_bits: int) -> dict[str, Any]:
    """The `[column]` keys that the flags of `unmura init` ask for."""
    keys: dict[str, Any] = {"entry_bits": entry_bits} if entry_bits else {}
    if knots is None:
        return keys
    if not re.fullmatch(r"\s*\d{1,5}(\s*,\s*\d{1,5})*\s*", knots):
        return keys | {"knots": knots}
    codes = [int(code) for code in knots.split(",")]
    return keys | {"knots": codes if len(codes) > 1 else codes[0]}
