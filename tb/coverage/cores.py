"""Cores that between them build every decision of the RTL, and the episodes that each goes through."""

from tb.soak.cores import EXTERNAL, ON_CHIP
from tb.stimulus import make_config

#: A full table with one-bit comparators and a fixture; table entries wider than the narrowest bus.
FIXTURE = make_config(
    10,
    5,
    "mono",
    6,
    6,
    4,
    demura={"memory": "external", "offset_bits": 5, "gain_bits": 7, "segments": 2},
    column={"knots": "full", "groups": 2, "comparator": "bit", "staircase": "fixture", "load": "dedicated"}
    | {"readout": "serial", "fraction_bits": 3},
    ageing={"block": [1, 1], "memory": "external", "patches": 2, "patch_subpixels": 2},
    memory={"bus_bits": 32, "burst_beats": 4, "base_address": 0xA5A5C000},
)
#: The nearest inverse on breakpoints, and no curves.
COLUMN_ONLY = make_config(5, 4, "rgb", 6, 7, column={"knots": 5, "groups": 4, "inverse": "nearest"})
#: A codebook, dither, a counter for each pixel and a learnt curve, with a clock for each bus.
THREE_CLOCKS = make_config(
    9,
    5,
    "rgb",
    8,
    6,
    demura={"memory": "external", "index_bits": [3, 4, 2], "segments": 2},
    column={"knots": [0, 9, 63], "curve": "mean", "chain": "single"}
    | {"drivers": "shifted", "readout": "parallel"},
    ageing={"block": [1, 1], "memory": "external", "levels": "packed", "patches": 2, "patch_subpixels": 2},
    dither={"bits": 3},
    memory={"bus_bits": 64, "burst_beats": 8, "address_bits": 40},
    clocks={"memory": "separate", "registers": "separate"},
)
#: Short bursts on a wide bus, which the counters are written to in lanes.
WIDE_BUS = make_config(
    21,
    4,
    "mono",
    6,
    6,
    ageing={"block": [1, 1], "memory": "external", "patches": 2, "patch_subpixels": 2},
    memory={"bus_bits": 256, "burst_beats": 4},
)

CORES = {
    "external": EXTERNAL,
    "on chip": ON_CHIP,
    "fixture": FIXTURE,
    "column only": COLUMN_ONLY,
    "three clocks": THREE_CLOCKS,
    "wide bus": WIDE_BUS,
}
#: What each does in a round, after it has been through one episode of every kind.
EPISODES = {
    "external": ["live", "reset", "failing", "live_counting"],
    "on chip": ["plain", "calibrate", *["sense"] * 4, "long sense"],
    "fixture": [*["calibrate"] * 3, "reset", "plain"],
    "column only": ["calibrate", "calibrate", *["reset"] * 4],
    "three clocks": ["plain", "calibrate", "reset", "reset", "live", "failing_counting"],
    "wide bus": ["plain"],
}
