"""The cores that are soaked. Every block is built in each."""

from msgspec import ValidationError
from msgspec.structs import replace

from tb.stimulus import make_config

#: The slice that `make test` runs. Between them they hold both kinds of each store.
EXTERNAL = make_config(
    13,
    9,
    "rgb",
    6,
    8,
    demura={"group": [1, 2], "memory": "external", "offset_bits": 4, "gain_bits": 6, "flag_bits": 1},
    column={"knots": 3, "readout": "parallel"},
    ageing={"block": [3, 2], "memory": "external", "patches": 2, "patch_subpixels": 3}
    | {"levels": "packed", "heat_grid": [3, 2]},
    memory={"bus_bits": 64, "burst_beats": 4, "base_address": 0x5A5A3000},
)
ON_CHIP = make_config(
    19,
    7,
    "mono",
    7,
    10,
    2,
    demura={"group": [3, 2], "segments": 4, "offset_bits": 4, "gain_bits": 5},
    column={"knots": 5, "groups": 2, "readout": "parallel"},
    ageing={"block": [3, 3], "tap": "input", "gain_law": "linear", "patches": 3, "patch_subpixels": 4},
)
#: A codebook, and dither for drivers that are shallower than the input.
DITHERED = make_config(
    13,
    9,
    "rgb",
    8,
    6,
    demura={"memory": "external", "index_bits": [3, 4, 2], "segments": 2},
    column={"knots": 3, "readout": "parallel"},
    ageing={"block": [3, 2], "patches": 2, "patch_subpixels": 3},
    dither={"bits": 3},
)


def random_config(rng):
    while True:
        try:
            return _drawn(rng)
        except ValidationError:
            continue


def _drawn(rng):
    """Narrow beats are the most likely: the control logic is the same, and they simulate several times faster."""

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def between(low, high):
        return int(rng.integers(low, high + 1))

    channels, lanes = one_of(
        *[("mono", 1)] * 5, ("mono", 2), ("mono", 4), ("rgb", 1), ("rgb", 2), ("rgbw", 1)
    )
    full = rng.random() < 0.2
    input_bits = 6 if full else one_of(6, 6, 7, 8, 8, 10, 12)
    output_bits = between(input_bits, 7 if full else 14)
    width, height = one_of(
        *[(between(16, 40 if full else 160), between(12, 64))] * 6,
        (between(1, 8), between(100, 300)),
        (between(1, 40 if full else 600), between(1, 4)),
    )
    demura = {
        "offset_bits": between(0, 9),
        "gain_bits": between(0, 11),
        "flag_bits": one_of(0, 0, 1, 2),
        "segments": one_of(1, 1, 1, 2, 4, 8),
        "group": one_of(*["pixel"] * 3, "row", "column", "panel", *[[between(1, 5), between(1, 5)]] * 3),
        "memory": one_of("external", "external", "internal"),
    }
    column = {
        "knots": "full" if full else one_of(2, 3, 5, 9, 17),
        "groups": between(1, 4),
        "comparator": one_of("word", "word", "bit"),
        "readout": one_of("serial", "parallel"),
        "staircase": one_of("own", "fixture") if output_bits <= 8 else "own",
        "load": one_of("row", "dedicated"),
        "drivers": one_of("auto", "direct", "shifted"),
        "chain": one_of("separate", "separate", "single"),
        "curve": one_of([], [], [[0.25, 0.38], [0.5, 0.6]]),
    }
    # Learning the mean takes 64 readings for each code, and the simulated circuits are slow.
    if output_bits <= 7 and rng.random() < 0.4:
        column |= {"curve": "mean", "staircase": "own"}
    if full:
        column["entry_bits"] = one_of(0, 0, between(3, 8))
    elif rng.random() < 0.3:
        column["knots"] = [0, between(1, 8), between(9, 60), (1 << output_bits) - 1]
    ageing = {
        "block": [one_of(1, 2, 2, 3, 4, 8), one_of(1, 2, 2, 3, 5, 8)],
        "tap": one_of("drive", "drive", "input"),
        "gain_law": one_of("exact", "linear"),
        "memory": one_of("external", "internal"),
        "patches": between(1, 5),
        "patch_subpixels": between(1, 5),
        "adc_bits": between(10, 16),
    }
    memory = {
        "bus_bits": one_of(0, 32, 64, 128, 256),
        "burst_beats": one_of(4, 8, 16, 32),
        "base_address": between(0, 0xF0000) << 12,
    }
    if rng.random() < 0.5:
        ageing |= {"levels": "packed", "heat_grid": [between(2, 9), between(2, 5)]}
        ageing["block"] = one_of([1, 1], ageing["block"])
    memory |= {"prefetch_clocks": one_of(0, 200, 1024), "address_bits": one_of(32, 32, 40)}
    clocks = {bus: one_of("shared", "separate") for bus in ("memory", "registers")}
    tables = {"clocks": clocks, "demura": demura, "column": column, "ageing": ageing, "memory": memory}
    if rng.random() < 0.35:
        del demura["offset_bits"], demura["gain_bits"], demura["flag_bits"]
        demura["index_bits"] = between(2, 8)
    if rng.random() < 0.4:
        tables["dither"] = {"bits": one_of(1, 2, 4, 4, 4, 6, 8), "mode": one_of("temporal", "spatial")}
        input_bits = one_of(input_bits, between(6, 12))
    config = make_config(width, height, channels, input_bits, output_bits, lanes, **tables)
    video = replace(config.video, start_blanked=one_of(False, True))
    return replace(config, video=video, fpga=one_of("any", "ecp5"))
