"""Any component as one Verilog-2005 file, clocked by `aclk` and reset by `aresetn`."""

import gc
import pickle
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from amaranth import ClockDomain, Elaboratable, Fragment, Module, Signal, Value
from amaranth._toolchain.yosys import YosysBinary, find_yosys
from amaranth.hdl import UnusedElaboratable, _ir, _nir
from amaranth.lib import wiring

from ... import spec
from ...spec.calibration import DEFAULT_CONTROLS, Calibration, Controls
from ...spec.config import Config
from ..core import Core
from .cache import remembered, source_digest
from .dsp_blocks import use_dsp_blocks
from .expressions import for_simulators
from .names import name_everything
from .ram_blocks import use_ram_blocks
from .readable import write_readable
from .rtlil import write_rtlil
from .tidy import tidy

# A core may be built only to ask for its ports or its latency.
warnings.filterwarnings("ignore", category=UnusedElaboratable, module=r"unmura\..*")

# Amaranth leaves widening and truncation to Verilog's own rules, writes priority `case`s, and joins unrelated
# bits in one vector.
_WAIVED = ("WIDTHEXPAND", "WIDTHTRUNC", "CASEOVERLAP", "CASEINCOMPLETE", "UNOPTFLAT", "UNSIGNED", "CMPCONST")
_BACKEND = Path(__file__).parent
_SPARE_ATTRIBUTE = re.compile(r"^ *\(\* (?:init|enum_\w+) = .*\n", re.MULTILINE)
_UNFILLED_RAM = re.compile(r"^  reg (?:\[\d+:0\] )?(\S+) +\[(\d+):0\];\n(?!  initial begin)", re.MULTILINE)
_READ_REGISTERS = re.compile(
    r"^(?:  reg (?:\[\d+:0\] )?_\d+_;\n)+(?=  always @\((?:pos|neg)edge)", re.MULTILINE
)


@dataclass(frozen=True)
class Port:
    name: str
    width: int
    is_input: bool


@dataclass(frozen=True)
class Design:
    """Verilog text, with the name and the ports of its top module."""

    name: str
    verilog: str
    ports: tuple[Port, ...]


class _Top(Elaboratable):
    """Flattens a component's members into ports, joining the parts of each name with one underscore."""

    def __init__(self, component: wiring.Component) -> None:
        self._component = component
        self.signals = [Signal(name="aclk"), Signal(name="aresetn")]
        self.ports = [Port("aclk", 1, True), Port("aresetn", 1, True)]
        self._wires = []
        for path, member, value in component.signature.flatten(component):
            inner, name = Value.cast(value), "_".join(map(str, path))
            if isinstance(inner, Signal) and len(inner):
                outer = Signal(len(inner), name=name)
                self.signals.append(outer)
                self.ports.append(Port(name, len(inner), member.flow == wiring.In))
                self._wires.append(inner.eq(outer) if member.flow == wiring.In else outer.eq(inner))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = sync = ClockDomain()
        m.submodules.core = self._component
        m.d.comb += [sync.clk.eq(self.signals[0]), sync.rst.eq(~self.signals[1]), *self._wires]
        return m


@contextmanager
def _without_collection() -> Iterator[None]:
    """A netlist is a million small objects and no garbage, which Python would search again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _elaborate(
    component: wiring.Component, name: str, clocked: bool
) -> tuple[_nir.Netlist, _ir.Design, tuple[Port, ...]]:
    top = _Top(component)
    first = 0 if clocked else 2
    design = Fragment.get(top, None).prepare(ports=top.signals[first:], hierarchy=(name,))
    return _ir.build_netlist(design), design, tuple(top.ports[first:])


@_without_collection()
def to_rtlil(
    component: wiring.Component, name: str, *, clocked: bool = True, emit_src: bool = False
) -> tuple[str, tuple[Port, ...]]:
    """Yosys' own netlist format, and the top module's ports. `emit_src` adds each part's line of Python."""
    netlist, _, ports = _elaborate(component, name, clocked)
    return write_rtlil(netlist, emit_src=emit_src), ports


@_without_collection()
def to_verilog(
    component: wiring.Component, name: str, *, clocked: bool = True, debug: bool = False, fpga: str = "any"
) -> Design:
    """The same bytes on every run. Inner modules are named after `name`, so several designs can meet.

    Without `clocked` there is no `aclk` or `aresetn`, for a component that only its own pins clock.
    `debug` writes the same modules and ports for a person to read, with `if`s, `case`s and source lines.
    `fpga` is the configuration's key of that name.
    """
    netlist, design, ports = _elaborate(component, name, clocked)
    blocks = ""
    if fpga == "ecp5":
        blocks = use_dsp_blocks(netlist, f"{name}.dsp_block") + use_ram_blocks(netlist, f"{name}.ram_block")
    name_everything(netlist, design)
    if debug:
        body = write_readable(netlist)
    else:
        text = write_rtlil(netlist)
        body = remembered(str, [text, *_makers(_BACKEND)], lambda: _through_yosys(text))
    body = _READ_REGISTERS.sub(_zeroed, _UNFILLED_RAM.sub(_zero_filled, body)) + blocks
    waivers = "".join(f"/* verilator lint_off {warning} */\n" for warning in _WAIVED)
    header = f"// {name}: generated by unmura. Change the configuration, not this file.\n"
    header += "// SPDX-License-Identifier: BSD-2-Clause\n/* verilator lint_save */\n"
    return Design(name, f"{header}{waivers}\n{body}\n/* verilator lint_restore */\n", ports)


@cache
def _yosys() -> tuple[type[YosysBinary], str]:
    """It, and which build it is."""
    yosys = find_yosys(lambda version: version >= (0, 40))
    return yosys, f"{yosys.__name__} {yosys.version()}"


def _makers(*folders: Path) -> list[str | bytes | None]:
    """For a cache key: the code in `folders`, and the tools."""
    return [source_digest(folders, spec.IMPORTED_AT), _yosys()[1]]


def _through_yosys(rtlil: str) -> str:
    attributes = (
        "-remove generator -remove top -remove src -remove amaranth.hierarchy -remove amaranth.decoding"
    )
    script = [
        f"read_rtlil <<rtlil\n{rtlil}\nrtlil",
        # Continuous assignments throughout: some simulators do not run `always @*` at time 0.
        "proc -norom",
        "memory_collect",
        "clean_zerowidth",
        f"attrmap {attributes} -remove full_case -remove parallel_case",
        f"attrmap -modattr {attributes}",
        "write_verilog",
    ]
    body = _SPARE_ATTRIBUTE.sub("", _yosys()[0].run(["-q", "-"], "\n".join(script), ignore_warnings=True))
    return tidy(body[body.index("\n") :].lstrip())


def _zero_filled(ram: re.Match[str]) -> str:
    """A loop for simulators, in place of Amaranth's line for every word. FPGAs start their RAMs at 0 anyway."""
    name, last = ram.groups()
    label = re.sub(r"\W", "_", name)
    return ram.group() + for_simulators(
        f"  initial begin : clear_{label}\n    integer i;\n"
        f"    for (i = 0; i <= {last}; i = i + 1) {name} [i] = 0;\n  end\n"
    )


def _zeroed(registers: re.Match[str]) -> str:
    """A RAM's outputs, which a simulator would show as X until their first read."""
    names = re.findall(r"_\d+_", registers.group())
    return registers.group() + for_simulators("".join(f"  initial {name} = 0;\n" for name in names))


def core_design(
    config: Config,
    calibration: Calibration | None = None,
    controls: Controls = DEFAULT_CONTROLS,
    *,
    debug: bool = False,
) -> Design:
    """The core's Verilog, with `calibration` and `controls` built in if there is a calibration.

    It comes from the build cache if these, the source code and the tools are all as in an earlier run.
    """
    return (
        _plain_core(config, debug)
        if calibration is None
        else _stored_core(config, calibration, controls, debug)
    )


@lru_cache(maxsize=16)
def _plain_core(config: Config, debug: bool) -> Design:
    return _stored_core(config, None, DEFAULT_CONTROLS, debug)


def _stored_core(config: Config, calibration: Calibration | None, controls: Controls, debug: bool) -> Design:
    inputs: list[str | bytes] = [repr(config), pickle.dumps((calibration, controls, debug))]
    return remembered(
        Design,
        [*inputs, *_makers(_BACKEND.parent, Path(spec.__file__).parent)],
        lambda: to_verilog(Core(config, calibration, controls), config.name, debug=debug, fpga=config.fpga),
    )
