"""From a log, or from what a core has learnt, to a calibration file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...spec.ageing.calibration import AgeingCalibration
from ...spec.config import Config
from ...spec.errors import require
from ..files.calibration import check_updatable, read_calibration, update_calibration
from .fit import DEFAULT_CAP, AgeingOptions, calibration_of, fit_log
from .log import load_log


def fit_ageing(
    config: Config, log: Path | str, output: Path | str, options: AgeingOptions | None = None
) -> AgeingCalibration:
    """Fits a log, and replaces the ageing section of `output`. Its `notes["remarks"]` say what was assumed."""
    options = _options_for(config, Path(output), options)
    calibration = fit_log(config, load_log(config, log), options)
    update_calibration(output, config, ageing=calibration)
    return calibration


def prepare_learning(
    config: Config, output: Path | str, options: AgeingOptions | None = None
) -> AgeingCalibration:
    """Gives `output` an ageing section with an empty table, which is what a learning period starts from."""
    calibration = calibration_of(config, None, _options_for(config, Path(output), options))
    update_calibration(output, config, ageing=calibration)
    return calibration


def save_learnt(
    config: Config, points: Sequence[np.ndarray], output: Path | str, options: AgeingOptions | None = None
) -> AgeingCalibration:
    """Saves `AgeingDriver.learnt_points()` in a sibling's `output`. Give the learning period's `options`."""
    options = _options_for(config, Path(output), options)
    require(all(map(len, points)), "the core has learnt nothing of some colour; measure its patches first")
    calibration = calibration_of(config, points, options)
    calibration.notes["source"] = "learnt by the core"
    update_calibration(output, config, ageing=calibration)
    return calibration


def _options_for(config: Config, output: Path, options: AgeingOptions | None) -> AgeingOptions:
    """Checks `output`, and takes over a lower cap from its demura section."""
    require(config.ageing is not None, "the configuration has no [ageing] table; add one, even empty")
    check_updatable(output, config)
    options = options or AgeingOptions()
    if options.cap is None and output.exists() and output.stat().st_size:
        demura = read_calibration(output).calibration.demura
        if demura is not None:
            return replace(options, cap=min(demura.notes.get("boost_cap", DEFAULT_CAP), DEFAULT_CAP))
    return options
