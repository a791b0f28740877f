"""Proves that a mutant changes nothing that its component drives.

The component is cut out of the netlist, so its inputs are free, and so is what its RAMs return. ABC then proves
that, from power-up, the outputs are the same in every clock with the fault and without. The proof is unbounded.
"""

import re
import tempfile
from pathlib import Path

from tb.mutation.netlist import yosys

#: A proof is tried on the mutant's own component, and then on those round it, up to this size.
_MOST_CELLS = 1000
_SCRIPT = """
read_rtlil netlist.il; splitnets; select -read cells.txt; submod -name sound; select -clear; hierarchy -top sound
copy sound faulty; {mutation}; pmuxtree
miter -equiv -flatten sound faulty miter; hierarchy -top miter
opt_merge -share_all; opt_clean -purge; techmap; setundef -anyseq; dffunmap; aigmap; opt_clean
write_aiger -zinit miter.aig
design -reset; read_verilog gate.v; simplemap; abc -script +{abc}
"""
# Frames and conflicts limit the effort, so that the verdict does not depend on the machine.
_PROVE = (
    "read miter.aig;scleanup;lcorr;scorr;write_aiger left.aig;pdr -F 80 -C 20000 -T 60;write_status pdr.txt"
)
_ABC = f"write gate.blif;{_PROVE};read gate.blif;strash;map".replace(" ", ",")
# Induction may leave a miter with no latch, no gate and an output of 0, which `pdr` declines.
_CONSTANT_ZERO = re.compile(rb"aig \d+ \d+ 0 1 0\n0\n")
# Yosys starts ABC only to map some logic.
_GATE = "module gate(input a, b, output y); assign y = a & b; endmodule"


def prove_equivalent(netlist, mutant):
    """The extent of the proof, or None if there is none."""
    instance = mutant.cell.instance
    while instance:
        cells = [
            cell
            for cell in netlist.cells
            if f"{cell.instance}.".startswith(f"{instance}.") and cell.kind != "$mem_v2"
        ]
        if mutant.cell not in cells or len(cells) > _MOST_CELLS:
            break
        if _same_outputs(netlist, cells, mutant):
            return f"No output of {instance} ever differs."
        instance = instance.rpartition(".")[0]
    return None


def _same_outputs(netlist, cells, mutant):
    with tempfile.TemporaryDirectory(prefix="unmura-") as name:
        folder = Path(name)
        (folder / "netlist.il").write_text(netlist.rtlil)
        (folder / "cells.txt").write_text("".join(f"top/{cell.name}\n" for cell in cells))
        (folder / "gate.v").write_text(_GATE)
        yosys(_SCRIPT.format(mutation=mutant.command("faulty"), abc=_ABC), folder)
        nothing_left = _CONSTANT_ZERO.match((folder / "left.aig").read_bytes())
        return bool(nothing_left) or (folder / "pdr.txt").read_text().startswith("snl_UNSAT")
