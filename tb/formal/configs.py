"""The small configurations that the proofs use."""

from unmura.spec.ageing.config import MAX_PATCH_SUBPIXELS, MAX_PATCHES, MAX_SITES_PER_COLOUR, AgeingConfig
from unmura.spec.column.config import ColumnConfig
from unmura.spec.config import Config, MemoryConfig
from unmura.spec.demura.config import DemuraConfig
from unmura.spec.video import Video


def mono(width, height, output_bits=6):
    return Video(width=width, height=height, channels="mono", input_bits=6, output_bits=output_bits)


def ageing(memory):
    return AgeingConfig(block=(1, 1), memory=memory, patches=1, patch_subpixels=1, adc_bits=8)


VIDEO = mono(3, 3)
BARE = Config(video=VIDEO)
EVERY_BLOCK = Config(
    video=mono(3, 2, output_bits=8),
    demura=DemuraConfig(segments=2),
    column=ColumnConfig(knots=3),
    ageing=ageing("internal"),
)
#: Each table is longer than a 4 kB page.
EXTERNAL = Config(
    video=mono(48, 48),
    demura=DemuraConfig(memory="external"),
    ageing=ageing("external"),
    memory=MemoryConfig(bus_bits=32, burst_beats=4),
)
#: The engine's program depends on these sizes alone: those of the large examples, and the limits.
PROGRAMS = [
    Config(video=Video(width=8, height=8, channels=channels), ageing=AgeingConfig(**sizes))
    for channels, sizes in (
        ("rgb", {}),
        ("mono", {"patches": 1, "patch_subpixels": 1}),
        ("rgbw", {"patches": MAX_PATCHES, "patch_subpixels": MAX_SITES_PER_COLOUR // (MAX_PATCHES + 1)}),
        ("mono", {"patches": 9, "patch_subpixels": MAX_PATCH_SUBPIXELS}),
    )
]
#: Two test lines of three columns each.
COLUMNS = Config(video=mono(6, 2), column=ColumnConfig(knots=2, groups=2, readout="parallel"))
#: The sequencers that COLUMNS leaves out: successive approximation, the fixture's handshake and the sort.
COLUMNS_BY_FIXTURE = Config(
    video=mono(2, 2), column=ColumnConfig(knots="full", comparator="bit", staircase="fixture")
)
