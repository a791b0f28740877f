"""The cores whose netlists are simulated."""

from tb.stimulus import make_config

#: For `make test`, in which synthesis has to be quick.
SMALL = make_config(12, 6, "mono", 6, 8, demura={"offset_bits": 4, "gain_bits": 5, "memory": "internal"})
EVERY_BLOCK = make_config(
    12,
    6,
    "mono",
    6,
    8,
    demura={"offset_bits": 4, "gain_bits": 5, "memory": "external"},
    column={"knots": 3},
    ageing={"block": [2, 2], "memory": "internal", "patches": 2, "patch_subpixels": 2},
)
