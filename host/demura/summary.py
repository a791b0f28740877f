"""A fit in a few lines, for the terminal and the report."""

import numpy as np
from numpy.typing import ArrayLike

from ...spec.video import Video
from .defects import count_defects
from .fit import DemuraFit


def input_code(video: Video, grey: int) -> int:
    """An 8-bit grey as this core's input."""
    return round(grey * video.input_max / 255)


def listed(numbers: ArrayLike, style: str = ".4g") -> str:
    return ", ".join(format(number, style) for number in np.ravel(numbers))


def brightness_given_up(fit: DemuraFit) -> float:
    """Percent of the uncorrected panel's white."""
    surveys = [colour.levels.survey for colour in fit.colours]
    kept = fit.target.peak.sum() - sum(each.dark for each in surveys)
    return float(100 * (1 - kept / sum(each.response.full for each in surveys)))


def defect_summary(fit: DemuraFit) -> str:
    counts = count_defects(fit.defects)
    return ", ".join(f"{count:,} {kind.label}" for kind, count in counts.items() if count) or "none"


def facts(fit: DemuraFit) -> dict[str, str]:
    notes = fit.calibration.notes
    return {
        "Panel": f"gamma {listed(notes['panel_gamma'], '.2f')}; "
        f"threshold {listed(notes['panel_threshold'], '.1f')}",
        "Target": f"gamma {fit.target.gamma:g}; peak {listed(fit.target.peak)}; {notes['space']} space",
        "Brightness given up": f"{brightness_given_up(fit):.1f} %",
        "Bad subpixels": defect_summary(fit),
        "Grade": notes["grade"],
    }
