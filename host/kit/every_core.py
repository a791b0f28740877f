"""Configurations that between them have every register, field and table, for views that serve any core."""

from collections.abc import Callable
from functools import cache
from typing import Any

from ...spec.column.layout import ColumnLayout
from ...spec.config import Config
from ...spec.register_map import RegisterMap, register_map
from ..files.config import parse_config

#: For each bank: why a part of it may be missing from a core that has the bank.
CONDITIONS: dict[str, dict[str, Callable[[Any], object]]] = {
    "core": {
        "`[demura]` or `[ageing]`": lambda config: "curves" in config.blocks,
        "`[demura]`": lambda config: config.demura,
        "`[column]`": lambda config: config.column,
        "`[ageing]`": lambda config: config.ageing,
        "`[dither]`": lambda config: config.dither,
        "an external demura table": lambda config: config.external_demura,
        "a memory port": lambda config: config.has_memory_port,
        "`memory.address_bits` above 32": lambda config: config.memory.address_bits > 32,
    },
    "demura": {
        "an external table": lambda config: config.external_demura,
        "the table on chip": lambda config: not config.external_demura,
        "an exception table": lambda config: config.demura.exceptions,
        "offset and gain fields": lambda config: not config.demura.index_bits,
        "a codebook": lambda config: config.demura.index_bits,
        "two or more segments": lambda config: config.demura.segments > 1,
    },
    "column": {
        "a full table": lambda config: config.column.knots == "full",
        "a table of breakpoints": lambda config: config.column.knots != "full",
        "the nearest-code inverse": lambda config: ColumnLayout.of(config).has_nearest,
        '`load = "row"`': lambda config: config.column.load == "row",
        '`staircase = "fixture"`': lambda config: config.column.staircase == "fixture",
        "a list of breakpoints": lambda config: ColumnLayout.of(config).placed,
        "`curve`": lambda config: config.column.curve,
        '`curve = "mean"`': lambda config: ColumnLayout.of(config).learns_mean,
    },
    "ageing": {
        "external counters": lambda config: config.ageing.memory == "external",
        "`heat_grid`": lambda config: config.ageing.heat_grid,
        "`[demura]`": lambda config: config.demura,
        "counters on chip": lambda config: config.ageing.memory == "internal",
    },
}


def _video(width: int, height: int, channels: str, bits: int, lanes: int) -> dict[str, Any]:
    sizes = {"width": width, "height": height, "input_bits": bits, "output_bits": bits + 2}
    return sizes | {"channels": channels, "pixels_per_clock": lanes}


# Each condition holds in a different subset of these, and each value that a key can change differs somewhere.
_TABLES: tuple[dict[str, Any], ...] = (
    {
        "video": _video(512, 8192, "rgbw", 12, 4),
        "demura": {"segments": 8, "memory": "external", "flag_bits": 2},
        "column": {"knots": 5, "groups": 2, "staircase": "fixture", "comparator": "bit", "load_row": 1},
        "ageing": {"memory": "external", "tap": "input", "patches": 4, "patch_subpixels": 4, "adc_bits": 12},
        "memory": {"address_bits": 64},
    },
    {
        "video": _video(40, 24, "rgbw", 6, 1),
        "demura": {"memory": "internal", "group": [2, 2]},
        "column": {"knots": "full", "load": "dedicated", "readout": "parallel", "average": "off", "pairs": 2},
        "ageing": {"memory": "internal", "block": [4, 3]},
    },
    {
        "video": _video(50, 30, "mono", 8, 2),
        "demura": {"memory": "external", "exceptions": False},
        "column": {"inverse": "nearest", "settling_clocks": 9, "conversion_clocks": 9, "serial_clocks": 9},
    },
    {
        "video": _video(33, 9, "rgb", 8, 4),
        "ageing": {"memory": "external", "block": [3, 3], "heat_grid": [5, 3]},
        "memory": {"address_bits": 40, "base_address": 1 << 35},
    },
    {
        "video": _video(20, 9, "rgb", 8, 1) | {"start_blanked": True},
        "column": {"knots": 17, "load": "dedicated"},
        "ageing": {"heat_grid": [2, 2]},
    },
    {"video": _video(16, 8, "rgb", 8, 1), "demura": {"memory": "internal", "offset_bits": 5, "gain_bits": 7}},
    {
        "video": _video(16, 8, "mono", 8, 1),
        "column": {"knots": "full", "inverse": "subtract", "order": "by_polarity", "probes": False},
    },
    {"video": _video(16, 8, "rgbw", 8, 1), "demura": {"index_bits": 8, "segments": 8}, "dither": {}},
    {"video": _video(16, 8, "mono", 8, 1), "demura": {"index_bits": 5, "memory": "external"}},
    {"video": _video(16, 8, "mono", 8, 1), "dither": {"mode": "spatial", "bits": 2}},
    {"video": _video(16, 8, "mono", 8, 1), "column": {"knots": [0, 32, 1023], "drivers": "shifted"}},
    {"video": _video(16, 8, "mono", 6, 1), "column": {"knots": [0, 255], "curve": [[0.5, 0.6]]}},
    {"video": _video(16, 8, "mono", 8, 1), "column": {"inverse": "subtract", "curve": [[0.5, 0.6]]}},
    {"video": _video(16, 8, "mono", 8, 1), "column": {"curve": "mean"}},
)


@cache
def every_core() -> tuple[tuple[Config, RegisterMap], ...]:
    configs = [parse_config(tables) for tables in _TABLES]
    return tuple((config, register_map(config)) for config in configs)
