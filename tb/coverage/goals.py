"""Functional coverage: the cover points that a run must reach, as the soak's session names them."""

from tb.soak.session import KINDS
from tb.soak.stream import FRAMING_ERRORS
from unmura.spec.register_map import register_map

_COVER_POINTS = {
    "stream": [
        *(f"episode: {kind}" for kind in KINDS),
        *(f"frame: {kind}" for kind in ("whole", "cut by a reset", *FRAMING_ERRORS)),
        "input stalled in mid-frame",
        "reset with beats in the pipeline",
        "frame blanked",
    ],
    "bus": [
        "setting written while video flows",
        "setting written under hold",
        "setting written with some strobes low",
        "table read while video flows",
        "unmapped address refused",
        "refused: table access out of range, or partial",
        "refused: write to a table in use",
        "irq raised",
        "reset of the core alone",
    ],
    "curves": ["curves rewritten while bypassed"],
    "demura": [
        "exception half switched",
        "codebook half switched",
        "external table switched",
        "external table switched under never_stall",
        "demura: pixels go without, for memory_late",
        "demura: pixels go without, for memory_error",
    ],
    "dither": ["frame dithered at a later phase"],
    "column": [
        "column table rewritten while bypassed",
        "video flows during a column calibration",
        "column calibration finished",
        "column calibration aborted",
        "column flagged as defective",
        "reset during a column calibration",
    ],
    "ageing": [
        *(f"ageing job: {job}" for job in ("sense", "learn", "refresh", "first_light")),
        "sensing begun by its interval",
        "new gains come into force between frames",
        "ageing stopped",
        "ageing frozen",
        "ageing frozen and thawed during a sensing",
        "reset during an ageing job",
        "history cleared",
        "history restored",
        "refused: write to the history while it is counted",
        "count saturates",
        "samples lost, with an event to say so",
        "ageing: pixels go without, for underrun",
        "ageing: pixels go without, for memory_error",
    ],
}


def goals(configs):
    """Each cover point's block. Every event in the cores' register maps is one too."""
    wanted = {name: block for block, names in _COVER_POINTS.items() for name in names}
    for bank in (bank for config in configs for bank in register_map(config).banks):
        events = [field.name for each in bank.registers if each.irq_enable for field in each.fields]
        block = "stream" if bank.name == "core" else bank.name
        wanted |= {f"event: {bank.name}.{name}": block for name in events}
    return wanted
