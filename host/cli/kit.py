"""The commands that write a core and what goes with it."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...spec.calibration import Calibration
from ..files.calibration import load_calibration
from ..files.config import load_config
from ..files.frames import read_frames
from ..kit.budget import budget
from ..kit.controllers import ControllerName, controller
from ..kit.export import export
from ..kit.generate import generate
from ..kit.memory_files import Format
from ..kit.parts import Part, parse_blanking
from ..kit.starter import init, parse_size
from ..kit.vectors import vectors
from ..kit.written import Written
from .column import column_keys
from .options import Bypass, CalPath, ConfigPath, KeepBlack, OptionalCalPath, OutputFolder, controls


class Channels(StrEnum):
    mono = "mono"
    rgb = "rgb"
    rgbw = "rgbw"


NeverStall = Annotated[
    bool,
    typer.Option(
        "--never-stall", help="For a source that cannot wait: when memory is late, pixels pass uncorrected."
    ),
]


def generate_command(
    config_path: ConfigPath,
    output: OutputFolder,
    cal: Annotated[
        Path | None,
        typer.Option(
            "--cal", metavar="CAL", help="Build this calibration in, so that the core starts corrected."
        ),
    ] = None,
    clock: Annotated[
        float | None,
        typer.Option(
            metavar="MHZ",
            help="The clock in the constraints.",
            show_default="what 60 Hz needs, and at least 25",
        ),
    ] = None,
    memory_clock: Annotated[
        float | None,
        typer.Option(metavar="MHZ", help="m_axi_aclk in the constraints.", show_default="--clock"),
    ] = None,
    register_clock: Annotated[
        float | None,
        typer.Option(metavar="MHZ", help="s_axil_aclk in the constraints.", show_default="--clock"),
    ] = None,
    part: Annotated[
        list[Part] | None,
        typer.Option(
            "--part",
            metavar="PART",
            help=f"Also write this part alone, as NAME_PART.v: {', '.join(Part)}. May be repeated.",
            case_sensitive=False,
        ),
    ] = None,
    blanking: Annotated[
        str | None,
        typer.Option(
            metavar="F,S,B,F,S,B",
            help="For video_out: front porch, sync and back porch, in clocks across and then in lines down.",
            show_default="88,44,148,4,5,36, as in 1080p60",
        ),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="For video_out: lock to a source that cannot wait.")
    ] = False,
    debug: Annotated[
        bool,
        typer.Option(
            "--debug", help="Write the same core for reading, with its ifs, cases and source lines."
        ),
    ] = False,
    bypass: Bypass = None,
    keep_black: KeepBlack = True,
    never_stall: NeverStall = False,
    blank: Annotated[
        bool,
        typer.Option("--blank", help="With --cal: keep the picture black until the host clears blank.on."),
    ] = False,
) -> None:
    """Write the core as one Verilog file, with its kit. That has the registers, constraints and C driver."""
    config = load_config(config_path)
    calibration = load_calibration(cal, config) if cal else None
    raster = () if blanking is None else parse_blanking(blanking)
    settings = replace(controls(bypass, keep_black, never_stall), blank=blank)
    written = generate(
        config,
        output,
        calibration,
        settings,
        clock_mhz=clock,
        parts=part or (),
        blanking=raster,
        follow=follow,
        memory_mhz=memory_clock,
        register_mhz=register_clock,
        debug=debug,
    )
    _report(written)
    for remark in config.ageing.remarks(config.video) if config.ageing else ():
        typer.echo(f"Note: {remark}")


def export_command(
    config_path: ConfigPath,
    cal: CalPath,
    output: OutputFolder,
    formats: Annotated[
        list[Format] | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="Write tables and images as bin, hex (for $readmemh), coe or mif. May be repeated.",
            show_default="all four, but only bin for an image above 1 MiB",
            case_sensitive=False,
        ),
    ] = None,
    bypass: Bypass = None,
    keep_black: KeepBlack = True,
    never_stall: NeverStall = False,
) -> None:
    """Write a calibration as register writes and memory images. The C driver gets them as a program."""
    config = load_config(config_path)
    settings = controls(bypass, keep_black, never_stall)
    _report(export(config, load_calibration(cal, config), output, settings, formats=formats))


def vectors_command(
    config_path: ConfigPath,
    output: OutputFolder,
    pictures: Annotated[
        Path | None,
        typer.Argument(metavar="IN", help="Frames, as for `unmura run`. Without them: ramps and noise."),
    ] = None,
    cal: OptionalCalPath = None,
    frames: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="How many frames to make without IN.",
            show_default="2, or 1 if they are large",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the noise.")] = 1,
    stalls: Annotated[bool, typer.Option(help="Whether source and sink pause at random.")] = True,
    bypass: Bypass = None,
    keep_black: KeepBlack = True,
) -> None:
    """Write a self-checking Verilog bench, for any simulator. Stimulus and expected output come with it."""
    config = load_config(config_path)
    calibration = load_calibration(cal, config) if cal else Calibration()
    codes = read_frames(pictures, config.video) if pictures else None
    settings = controls(bypass, keep_black)
    _report(vectors(config, calibration, output, codes, settings, frames=frames, seed=seed, stalls=stalls))


def init_command(
    size: Annotated[
        str, typer.Argument(metavar="WIDTHxHEIGHT", help="The panel's pixels, such as 1920x1080.")
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="CONFIG", help="The file to write.")
    ] = Path("unmura.toml"),
    name: Annotated[str, typer.Option(help="The Verilog module's name.")] = "unmura_core",
    channels: Annotated[Channels, typer.Option(help="The subpixels.", case_sensitive=False)] = Channels.rgb,
    input_bits: Annotated[int, typer.Option(help="Bits of an input component, 6 to 12.")] = 8,
    output_bits: Annotated[
        int | None, typer.Option(help="Bits of a drive code, 6 to 14.", show_default="10, or the input's")
    ] = None,
    refresh: Annotated[float, typer.Option(metavar="HZ", help="Frames a second.")] = 60,
    pixels_per_clock: Annotated[
        int | None, typer.Option(help="1, 2 or 4.", show_default="the fewest that need at most 150 MHz")
    ] = None,
    demura: Annotated[bool, typer.Option(help="Correct differences between pixels.")] = True,
    column: Annotated[bool, typer.Option(help="Calibrate the column drivers.")] = False,
    ageing: Annotated[bool, typer.Option(help="Compensate burn-in.")] = False,
    dither: Annotated[
        bool | None,
        typer.Option(help="Show fractions of a drive code.", show_default="for drivers of 8 bits or fewer"),
    ] = None,
    codebook: Annotated[
        bool | None,
        typer.Option(help="Keep the demura table as indices.", show_default="if that spares external memory"),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace CONFIG if it exists.")] = False,
    knots: Annotated[
        str | None,
        typer.Option(help='The column table: a count of breakpoints, their codes as 0,32,1023, or "full".'),
    ] = None,
    entry_bits: Annotated[int, typer.Option(help="Of a full column table; 0 holds any error.")] = 0,
    memory: Annotated[
        str | None,
        typer.Option(metavar="CONTROLLER", help=f"Suit the memory port to: {', '.join(ControllerName)}."),
    ] = None,
    memory_clock: Annotated[
        float | None,
        typer.Option(
            metavar="MHZ", help="The clock of the controller's AXI port.", show_default="a usual one"
        ),
    ] = None,
    dram_bits: Annotated[
        int | None, typer.Option(help="The DRAM's data width, for litedram and mig.", show_default="16")
    ] = None,
    fpga: Annotated[
        str, typer.Option(metavar="any|ecp5", help="ecp5 instantiates that family's DSP and RAM blocks.")
    ] = "any",
) -> None:
    """Write a commented configuration for a panel. It states the memory, bandwidth and clock needed."""
    config = init(
        output,
        *parse_size(size),
        name=name,
        channels=channels.value,
        input_bits=input_bits,
        output_bits=output_bits,
        refresh_hz=refresh,
        pixels_per_clock=pixels_per_clock,
        blocks=[each for each, on in (("demura", demura), ("column", column), ("ageing", ageing)) if on],
        force=force,
        dither=dither,
        codebook=codebook,
        column=column_keys(knots, entry_bits),
        memory=memory,
        memory_mhz=memory_clock,
        dram_bits=dram_bits,
        fpga=fpga.lower(),
    )
    figures = budget(config, refresh, controller(memory, memory_clock, dram_bits))
    typer.echo("\n".join([f"Wrote {output}", *figures.lines()]))


def _report(written: Written) -> None:
    others = len(written.files) - 1
    typer.echo("\n".join([f"Wrote {written.files[0]} and {others} more files", *written.notes]))
