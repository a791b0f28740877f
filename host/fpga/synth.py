"""Area and clock rate from Yosys and nextpnr."""

import importlib.util
import json
import os
import re
import statistics
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from ...hdl.backend.dsp_blocks import has_dsp_blocks
from ...hdl.backend.ram_blocks import has_ram_blocks
from ...hdl.backend.verilog import Design, Port
from ...sim.tools import run_tool
from ...spec.config import Config
from ...spec.errors import InputError, ToolError, require
from ..progress import stage
from .dsp_registers import pack_dsp_registers
from .timing import Report, Step, clock_rates, critical_path, path_table


@dataclass(frozen=True)
class _Family:
    #: For a module `{top}`.
    script: str
    #: What is reported → the cells that count towards it, as a pattern.
    cells: dict[str, str]


# ABC's usual steps, but with -t and without &mfs. Otherwise it saves LUTs by letting all logic grow as slow as a
# block RAM's output, while allowing far too little for the wires.
_SHALLOW_LOGIC = 'scratchpad -set abc9.script "+&scorr; &sweep; &dc2; &dch -f -r; &if -W 800 -t"'
_TUNED_SCRIPT = f"{_SHALLOW_LOGIC}\nsynth_ecp5 -nowidelut -top {{top}}"
# The static placer drags a reset's synchroniser towards its pin, a whole chip away from the flip-flops that it resets.
_MIDDLES = {"ecp5-25f": "X36/Y27", "ecp5-45f": "X46/Y36", "ecp5-85f": "X60/Y48"}
#: `synth_ice40 -dsp`, with the unused bits of RAM blocks set to 0. If those stay undefined, Yosys 0.71 loses some of
#: the initial contents beside them, and says nothing.
ICE40_SCRIPT = """\
synth_ice40 -dsp -top {top} -run :map_ram
memory_libmap -lib +/ice40/brams.txt
setundef -zero -params t:$__ICE40_RAM4K_
synth_ice40 -dsp -top {top} -run map_ram:"""
FLOWS = ("tuned", "stock")
SPEED_GRADES = (6, 7, 8)
_FAMILIES = {
    "ecp5": _Family(
        "synth_ecp5 -top {top}",
        {"luts": "TRELLIS_COMB", "flip_flops": "TRELLIS_FF", "rams": "DP16KD", "multipliers": "MULT18X18D"},
    ),
    "ice40": _Family(
        ICE40_SCRIPT,
        {
            "luts": "ICESTORM_LC",
            "flip_flops": r"SB_DFF\w*",
            "rams": "ICESTORM_RAM",
            "multipliers": "ICESTORM_DSP",
        },
    ),
    "xc7": _Family(
        "synth_xilinx -family xc7 -flatten -noiopad -top {top}",
        {"luts": r"LUT\d|SRL\w+", "flip_flops": r"FD\w+", "rams": r"RAMB\d+E1", "multipliers": "DSP48E1"},
    ),
}
_ECP5 = "--package CABGA381"
#: Device → (family, nextpnr's arguments, the clock rate to aim for). Without arguments, Yosys' estimate only.
DEVICES: dict[str, tuple[str, str, int]] = {
    "ecp5-25f": ("ecp5", f"--25k {_ECP5}", 180),
    "ecp5-45f": ("ecp5", f"--45k {_ECP5}", 180),
    "ecp5-85f": ("ecp5", f"--85k {_ECP5}", 180),
    "ice40-up5k": ("ice40", "--up5k --package sg48", 50),
    "xc7": ("xc7", "", 0),
}
_RAMS_IN_45F, _MULTIPLIERS_IN_45F = 108, 72
_RESET_STAGES = 3


@dataclass(frozen=True)
class Clock:
    #: The median over the seeds.
    fmax_mhz: float
    fmax_mhz_by_seed: dict[int, float]
    #: Of the median seed.
    critical_path: list[Step]


@dataclass(frozen=True)
class Synthesis:
    device: str
    #: ECP5: LUT4s, those in carry chains and LUT RAM included. iCE40: logic cells. 7-series: LUT6s.
    luts: int
    flip_flops: int
    #: Block RAMs: of 18 kbit, or of 4 kbit on iCE40.
    rams: int
    multipliers: int
    #: Of `aclk`, as the median over the seeds; None for an estimate without place and route.
    fmax_mhz: float | None = None
    fmax_mhz_by_seed: dict[int, float] = field(default_factory=dict)
    #: Of the median seed: each net on the way, with the time in ns at which the signal has crossed it.
    critical_path: list[str] = field(default_factory=list)
    #: Both are None except on an ECP5.
    speed_grade: int | None = None
    flow: str | None = None
    #: By clock port, `aclk` among them. Each has its own median seed.
    clocks: dict[str, Clock] = field(default_factory=dict)
    #: Whether some multiply lies between a DSP block's own registers.
    has_untimed_multiply: bool = False

    def lines(self, name: str) -> list[str]:
        """The figures of the design called `name`, for a person."""
        setting = f" (speed grade {self.speed_grade}, {self.flow} flow)" * (self.flow is not None)
        lines = [
            f"{name} on {self.device}{setting}: {self.luts:,} LUTs, {self.flip_flops:,} flip-flops, "
            f"{self.rams} block RAMs, {self.multipliers} multipliers"
        ]
        for port, clock in self.clocks.items():
            rates = [*map(str, clock.fmax_mhz_by_seed.values())]
            figure = f"{clock.fmax_mhz} MHz" + f", the median of {', '.join(rates)}" * (len(rates) > 1)
            lines += [f"{port}: " * (len(self.clocks) > 1) + figure, *path_table(port, clock.critical_path)]
        if self.has_untimed_multiply:
            lines.append(
                "nextpnr does not time the multiply between a DSP block's own input and output registers "
                "(about 3.1 ns at grade 8)."
            )
        return lines


def run_yowasp(tool: str, arguments: Sequence[str], folder: Path, program: str = "") -> str:
    """Runs "yosys" or "nextpnr_ecp5", say, or another `program` of its package. Name files relative to `folder`."""
    if importlib.util.find_spec(f"yowasp_{tool}") is None:
        package = f"yowasp-{tool.replace('_', '-')}"
        raise ToolError(
            f"{package} was not found. Install it with `pip install {package}`, or run `make synth`"
        )
    code = f"import sys, yowasp_{tool} as tool; sys.exit(tool.run_{program or tool}(sys.argv[1:]))"
    try:
        return run_tool([sys.executable, "-c", code, *arguments], folder)
    except ToolError as error:
        raise ToolError(f"{program or tool} failed:{str(error).partition(':')[2]}") from None


def check_device(device: str | None, speed: int | None = None, flow: str = "tuned") -> str | None:
    """Its name in DEVICES. An ECP5 may also go by its part number, such as LFE5U-25F."""
    name = None if device is None else re.sub(r"^lfe5u-", "ecp5-", device.lower())
    require(
        name is None or name in DEVICES, f"there is no device {device!r}; choose from {', '.join(DEVICES)}"
    )
    require(flow in FLOWS, f"there is no flow {flow!r}; use {' or '.join(FLOWS)}")
    require(speed is None or speed in SPEED_GRADES, f"there is no speed grade {speed!r}; use 6, 7 or 8")
    require(
        speed is None or name is None or DEVICES[name][0] == "ecp5",
        f"only an ECP5 is timed by speed grade; leave it out for {name}",
    )
    return name


def for_device(config: Config, device: str | None) -> Config:
    """`config` for plain Verilog, if `device`, a name from `check_device`, is not of the family that it names."""
    return replace(config, fpga="any") if device and DEVICES[device][0] != config.fpga else config


def synthesize(
    design: Design,
    device: str | None = None,
    seeds: Sequence[int] = (1,),
    folder: Path | None = None,
    *,
    speed: int | None = None,
    flow: str = "tuned",
) -> Synthesis:
    """Without `device`, an ECP5 45F, or an 85F if that is too small. `folder` keeps the netlist and the logs.

    `speed` is an ECP5's grade, 8 unless given. The `flow` "stock" is plain `synth_ecp5` and nextpnr's defaults, and
    "tuned" adds an ABC script, `-nowidelut`, `pack_dsp_file`, an active-high reset from the middle of the chip and
    a choice of placer. Other families only have a stock flow.

    The core has more ports than a package has pins, so each port gets a flip-flop in place of one. Paths
    through the ports are timed; those flip-flops are not counted.
    """
    device = check_device(device, speed, flow)
    family = DEVICES[device][0] if device else "ecp5"
    require(
        family == "ecp5" or not (has_dsp_blocks(design.verilog) or has_ram_blocks(design.verilog)),
        f'this core instantiates an ECP5\'s own blocks, which {device} lacks; leave out fpga = "ecp5"',
    )
    is_ecp5, speed = family == "ecp5", speed or max(SPEED_GRADES)
    is_tuned = is_ecp5 and flow == "tuned"
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="unmura-")))
        cells = _map(design, family, folder, placed=device != "xc7", is_tuned=is_tuned)
        if device is None:
            fits = (
                cells.get("DP16KD", 0) <= _RAMS_IN_45F and cells.get("MULT18X18D", 0) <= _MULTIPLIERS_IN_45F
            )
            device = "ecp5-45f" if fits else "ecp5-85f"
        if is_tuned:
            _tune(folder / "netlist.json", f"{design.name}_pins", device)
        if not DEVICES[device][1]:
            cells["RAMB36E1"] = 2 * cells.get("RAMB36E1", 0)
            return Synthesis(device, *_counts(family, cells))
        options = [f"--speed {speed}"] * is_ecp5 + [f"--placer {_tuned_placer(design, device)}"] * is_tuned
        with stage(f"Placing and routing for {device}"), ThreadPoolExecutor(os.cpu_count()) as pool:
            routed = pool.map(lambda seed: _route(device, options, seed, folder), seeds)
            reports = dict(zip(seeds, routed, strict=True))

    domains = _domains(design)
    rates = {seed: clock_rates(each, [*domains]) for seed, each in reports.items()}
    clocks = {}
    for port in domains:
        if by_seed := {seed: each[port] for seed, each in rates.items() if port in each}:
            median = statistics.median_low(by_seed.values())
            report = next(reports[seed] for seed in seeds if by_seed[seed] == median)
            clocks[port] = Clock(median, by_seed, critical_path(report, port))
    used = {name: use["used"] for name, use in reports[seeds[0]]["utilization"].items()}
    luts, flip_flops, rams, multipliers = _counts(family, cells | used)
    flip_flops -= sum(_RESET_STAGES + sum(port.width for port in ports) for ports in domains.values())
    video = clocks["aclk"]
    return Synthesis(
        device,
        luts,
        flip_flops,
        rams,
        multipliers,
        video.fmax_mhz,
        video.fmax_mhz_by_seed,
        [f"{step.elapsed:5.2f}  {step.net}" for step in video.critical_path],
        speed if is_ecp5 else None,
        flow if is_ecp5 else None,
        clocks,
        multipliers > 0 and (is_tuned or has_dsp_blocks(design.verilog)),
    )


def _tuned_placer(design: Design, device: str) -> str:
    """The static placer keeps flip-flops beside their RAMs, which nextpnr's default, "heap", does not.

    But it leaves a few wires that cross the chip. On an 85F those cost more, once RAM blocks hold the registers.
    """
    return "heap" if device == "ecp5-85f" and has_ram_blocks(design.verilog) else "static"


def _counts(family: str, cells: dict[str, int]) -> tuple[int, int, int, int]:
    luts, flip_flops, rams, multipliers = (
        sum(count for name, count in cells.items() if re.fullmatch(pattern, name))
        for pattern in _FAMILIES[family].cells.values()
    )
    return luts, flip_flops, rams, multipliers


def _map(design: Design, family: str, folder: Path, *, placed: bool, is_tuned: bool) -> dict[str, int]:
    folder.mkdir(parents=True, exist_ok=True)
    pin_saver = _pin_saver(design, family, active_high=is_tuned) if placed else ""
    (folder / "design.v").write_text(design.verilog + pin_saver)
    top = f"{design.name}_pins" if placed else design.name
    script = [
        "read_verilog design.v",
        (_TUNED_SCRIPT if is_tuned else _FAMILIES[family].script).format(top=top),
    ]
    script += ["tee -o cells.json stat -json", "write_json netlist.json"]
    (folder / "synth.ys").write_text("\n".join(script) + "\n")
    with stage(f"Synthesising for {family}"):
        # That warning is all that Yosys says when it has dropped a multiplier.
        run_yowasp("yosys", ["-q", "-e", "Driver-driver conflict", "-l", "yosys.log", "synth.ys"], folder)
    return json.loads((folder / "cells.json").read_text())["design"]["num_cells_by_type"]


def _tune(path: Path, top: str, device: str) -> None:
    netlist = json.loads(path.read_bytes())
    pack_dsp_registers(netlist)
    last_stage = netlist["modules"][top]["cells"][f"reset_{_RESET_STAGES - 1}"]
    last_stage["attributes"]["BEL"] = f"{_MIDDLES[device]}/SLICEA.FF0"
    path.write_text(json.dumps(netlist))


def _domains(design: Design) -> dict[str, list[Port]]:
    """By clock, the ports that it times, less its reset: `m_axi_aclk` has those that start with `m_axi_`."""
    prefixes = [
        port.name.removesuffix("aclk") for port in design.ports if re.fullmatch(r"(\w+_)?aclk", port.name)
    ]
    domains: dict[str, list[Port]] = {f"{prefix}aclk": [] for prefix in prefixes}
    for port in design.ports:
        prefix = max(filter(port.name.startswith, prefixes), key=len)
        if port.name.removeprefix(prefix) not in ("aclk", "aresetn"):
            domains[f"{prefix}aclk"].append(port)
    return domains


def _pin_saver(design: Design, family: str, *, active_high: bool) -> str:
    """A top module that shifts the inputs in from one pin, and catches the outputs in flip-flops that it keeps.

    An `active_high` synchroniser reaches the core's flip-flops with no inverter on the way.
    """
    flop = "(* keep *) " + (
        "TRELLIS_FF {}(.CLK({}), .LSR(1'b0), .DI({}), .Q({}));"
        if family == "ecp5"
        else "SB_DFF {}(.C({}), .D({}), .Q({}));"
    )
    domains, names = _domains(design), {port.name for port in design.ports}
    pins = ", ".join(f"input {name}" for name in (*domains, "serial", "reset_pin"))
    lines, connections = [f"module {design.name}_pins({pins});"], []
    for clock, ports in domains.items():
        prefix = clock.removesuffix("aclk")
        reset, shift, caught = (prefix + name for name in ("reset", "inputs", "outputs"))
        connections.append(f".{clock}({clock})")
        if f"{prefix}aresetn" in names:
            connections.append(f".{prefix}aresetn({'~' * active_high}{reset}[{_RESET_STAGES}])")
        inputs = outputs = 0
        for port in ports:
            if port.is_input:
                connections.append(f".{port.name}({shift}[{inputs + 1} +: {port.width}])")
                inputs += port.width
            else:
                connections.append(f".{port.name}({caught}[{outputs} +: {port.width}])")
                outputs += port.width
        lines += [
            f"wire [{_RESET_STAGES}:0] {reset}; assign {reset}[0] = reset_pin;",
            *(
                flop.format(f"{reset}_{n}", clock, f"{reset}[{n}]", f"{reset}[{n + 1}]")
                for n in range(_RESET_STAGES)
            ),
            f"wire [{inputs}:0] {shift}; wire [{outputs - 1}:0] {caught}; assign {shift}[0] = serial;",
            *(
                flop.format(f"{prefix}port_in_{n}", clock, f"{shift}[{n}]", f"{shift}[{n + 1}]")
                for n in range(inputs)
            ),
            *(flop.format(f"{prefix}port_out_{n}", clock, f"{caught}[{n}]", "") for n in range(outputs)),
        ]
    return "\n".join([*lines, f"{design.name} dut({', '.join(connections)});", "endmodule\n"])


def _route(device: str, options: Sequence[str], seed: int, folder: Path) -> Report:
    family, part, target = DEVICES[device]
    arguments = " ".join(
        [part, *options, f"--json netlist.json --freq {target} --seed {seed} --timing-allow-fail -q"]
    )
    arguments += f" --report report-{seed}.json --log nextpnr-{seed}.log"
    try:
        run_yowasp(f"nextpnr_{family}", arguments.split(), folder)
    except ToolError as error:
        if full := re.search(
            r"no BELs remaining to implement cell type '(\w+)'|Failed to expand region", str(error)
        ):
            lacking = f"it has too few {full[1]}" if full[1] else "it is full"
            raise InputError(f"the core does not fit {device}: {lacking}; choose a larger --device") from None
        raise
    return json.loads((folder / f"report-{seed}.json").read_text())
