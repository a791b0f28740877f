"""A design compiled together with harness.cpp, as a shared library."""

import ctypes
from ctypes import c_char_p, c_int, c_uint64, c_void_p
from pathlib import Path

from ..hdl.backend.verilog import Design
from .verilator import compile_design, runtime, shared_object

_GLUE = """
#include "harness.h"
struct Verilated_ : Model {
    VerilatedContext context;
    Vtop top{&context};
    PortInfo table[%(count)d + 1] = {%(ports)s};
    Verilated_() { top.eval(); }
    // After the first call, all that top.eval() adds is locks and queues for threads, which cost 0.3 us a clock.
    void eval() override { Vtop___024root___eval(top.rootp); }
    const PortInfo* ports() override { return table; }
    void write_coverage(const char* path) override { %(coverage)s }
    ~Verilated_() override { Verilated::threadContextp(&context); }
};
Model* make_model() { return new Verilated_; }
"""
_PROTOTYPES = {
    "new": (c_void_p, c_void_p, c_uint64),
    "free": (None, c_void_p),
    "port": (c_void_p, c_void_p, c_char_p),
    "fault": (c_char_p, c_void_p),
    "write_coverage": (None, c_void_p, c_char_p),
    "watch": (None, c_void_p, c_char_p),
    "unwatch_all": (None, c_void_p),
    "memory": (None, c_void_p, c_void_p, c_uint64, c_uint64),
    "send": (None, c_void_p, c_void_p, c_uint64),
    "received": (c_uint64, c_void_p, c_void_p),
    "access": (None, c_void_p, c_void_p, c_uint64),
    "set_reset": (None, c_void_p, c_int, c_int),
    "new_model": (c_void_p,),
    "free_model": (None, c_void_p),
    "model_port": (c_void_p, c_void_p, c_char_p),
    "use_controller": (None, c_void_p, c_void_p),
    "run": (c_int, c_void_p, c_int, c_uint64, c_uint64),
}
_CONDITIONS = (
    "source_idle sink_stall memory_stall memory_error memory_reorder register_stall latency pause_clocks "
    "pause_period error_start error_end hang_clocks own_register_bus "
    "row_clocks turn_clocks refresh_clocks refresh_period live_source core_rate register_rate memory_rate"
)
_COUNTS = (
    "cycle beats_in beats_out input_stalls stalls_in_frame bytes_read bytes_written most_reads "
    "most_waiting read_bursts write_bursts open_bursts"
)


class Shared(ctypes.Structure):
    """`Shared` of harness_ports.h: the conditions that it applies, and what it has counted."""

    _fields_ = tuple((name, c_uint64) for name in f"{_CONDITIONS} {_COUNTS}".split())


def load_library(design: Design, *, coverage: bool = False) -> ctypes.CDLL:
    glue = _GLUE % {
        "count": len(design.ports),
        "ports": ", ".join(f'{{"{port.name}", &top.{port.name}, {port.width}}}' for port in design.ports),
        "coverage": "context.coveragep()->write(path);" if coverage else "",
    }
    path = compile_design(
        design,
        glue,
        [
            shared_object(Path(__file__).with_name("harness.cpp"), "-O2"),
            *runtime(*["verilated_cov"] * coverage),
        ],
        # Left whole, a module's `always` tests its reset and each enable once, and not once for every register.
        verilator_flags=["-O3", "-fno-split", "--x-assign", "fast", *["--coverage-toggle"] * coverage],
        compiler_flags=["-O1", "-fvisibility=hidden", f"-DVM_COVERAGE={int(coverage)}"],
        linker_flags=["-shared"],
    )
    library = ctypes.CDLL(str(path))
    for name, (result, *arguments) in _PROTOTYPES.items():
        function = getattr(library, f"bench_{name}")
        function.restype, function.argtypes = result, arguments
    return library
