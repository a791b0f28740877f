"""The cores whose netlists are simulated."""

from tb.stimulus import make_config

#: For `make test`, in which synthesis has to be quick.
SMALL = make_config(
    12, 6, "mono", 6, 8, demura={"offset_bits": 4, "gain_bits": 5, "memory": "internal"}, dither={"bits": 2}
)
#: In colour, since one colour's levels are never packed.
EVERY_BLOCK = make_config(
    12,
    6,
    "rgb",
    8,
    6,
    demura={"index_bits": 3, "segments": 2, "memory": "external"},
    column={"knots": 3, "curve": "mean"},
    ageing={"block": [1, 1], "memory": "external", "patches": 2, "patch_subpixels": 2}
    | {"levels": "packed", "heat_grid": [3, 2]},
    dither={"bits": 3},
    memory={"bus_bits": 64, "address_bits": 40},
    clocks={"memory": "separate", "registers": "separate"},
)
