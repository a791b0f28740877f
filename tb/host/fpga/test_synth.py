"""`unmura synth`, and the two ways in which an ECP5's multipliers get their registers."""

import copy
import json

import pytest
from amaranth import Cat, ClockDomain, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tb.stimulus import make_config
from unmura.hdl.backend.verilog import Design, to_verilog
from unmura.hdl.stream.pipeline import staged, staged_product
from unmura.host.fpga.dsp_registers import pack_dsp_registers
from unmura.host.fpga.synth import _tuned_placer, for_device, run_yowasp, synthesize
from unmura.sim.tools import run_tool
from unmura.spec.errors import InputError

MULTIPLIERS = """
module top(input clk, input enable, input [7:0] a, b, c, output reg [15:0] both, shared, chained, held,
           output [15:0] late, output [7:0] seen);
  reg [7:0] a1, b1, c1, c_held, low;
  assign seen = c1;
  assign late = b1 * c_held;
  always @(posedge clk) begin
    a1 <= a; b1 <= b; c1 <= c; low <= both[9:2];
    if (enable) c_held <= c;
    both <= a1 * b1;
    shared <= a1 * c1;
    chained <= low * shared[7:0];
    if (enable) held <= b1 * c1;
  end
endmodule
"""


def simulate(module, stimulus, clock="clk"):
    """The outputs in each clock, from what Lattice documents of TRELLIS_FF and MULT18X18D."""
    nets, inner = {"0": 0, "1": 1}, {}
    cells = {kind: [] for kind in ("TRELLIS_FF", "MULT18X18D")}
    for cell in module["cells"].values():
        cells[cell["type"]].append((cell["connections"], cell["parameters"]))

    def read(bits):
        return sum(nets.get(bit, 0) << place for place, bit in enumerate(bits))

    def drive(bits, value):
        nets.update((bit, value >> place & 1) for place, bit in enumerate(bits))

    def bus(pins, name, width):
        return [pins[f"{name}{place}"][0] for place in range(width)]

    def operand(pins, side):
        bits = read(bus(pins, side, 18))
        return bits - (bits >> 17 << 18) * read(pins[f"SIGNED{side}"])

    def stage(number, side, value, following):
        pins, settings = cells["MULT18X18D"][number]
        if settings.get(f"REG_{side}_CLK", "NONE") == "NONE":
            return value
        assert (pins["CLK0"], pins["CE0"], pins["RST0"]) == (module["ports"][clock]["bits"], ["1"], ["0"])
        following[number, side] = value
        return inner.get((number, side), 0)

    for inputs in stimulus:
        for name, value in inputs.items():
            drive(module["ports"][name]["bits"], value)
        following = {}
        for number, (pins, _) in [*enumerate(cells["MULT18X18D"])] * 2:
            a, b = (stage(number, f"INPUT{side}", operand(pins, side), following) for side in "AB")
            drive(bus(pins, "P", 36), stage(number, "OUTPUT", a * b, following))
        yield {name: read(port["bits"]) for name, port in module["ports"].items()}
        inner = following
        enabled = [
            pins for pins, settings in cells["TRELLIS_FF"] if settings["CEMUX"] != "CE" or read(pins["CE"])
        ]
        for pins, value in [(pins, read(pins["DI"])) for pins in enabled]:
            drive(pins["Q"], value)


def test_multipliers_take_only_plain_registers_and_behave_as_before(tmp_path, rng):
    (tmp_path / "top.v").write_text(MULTIPLIERS)
    run_yowasp("yosys", ["-q", "-p", "read_verilog top.v; synth_ecp5 -json top.json"], tmp_path)
    before = json.loads((tmp_path / "top.json").read_text())
    after = copy.deepcopy(before)
    assert pack_dsp_registers(after) == (2, 5)
    assert pack_dsp_registers(copy.deepcopy(after)) == (2, 5)

    old, new = before["modules"]["top"], after["modules"]["top"]
    flops = [cell for cell in new["cells"].values() if cell["type"] == "TRELLIS_FF"]
    assert len(flops) == 4 * 8 + 16  # b1, c1, c_held, low and held
    stimulus = [
        dict(zip(("a", "b", "c", "enable"), row.tolist(), strict=True))
        for row in rng.integers(0, 256, (60, 4))
    ]
    wanted = list(simulate(old, stimulus))
    assert list(simulate(new, stimulus)) == wanted
    assert [each["both"] for each in wanted[2:]] == [each["a"] * each["b"] for each in stimulus[:-2]]


class Products(wiring.Component):
    """Four multipliers that can have a DSP block with its registers, and one that cannot."""

    a: In(18)
    b: In(18)
    products: Out(36 + 18 + 25 + 9 + 16)

    def elaborate(self, platform):
        m = Module()
        a, b = staged(m, self.a, "a_in"), staged(m, self.b, "b_in")
        products = (
            staged(m, a * b, "widest"),
            staged(m, (a[:16] * b[2:])[14:], "upper_bits"),
            staged_product(m, a.as_signed() * b[:7], "mixed_signs"),
            staged(m, a[:4].as_signed() * b[:5].as_signed(), "narrow"),
            staged(m, self.a[:8] * b[:8], "from_a_port"),
        )
        m.d.comb += self.products.eq(Cat(products))
        return m


def products_in_icarus(design, stimulus, folder):
    steps = "".join(
        f'a = {each["a"]}; b = {each["b"]}; #1 $display("%d", products); aclk = 1; #1 aclk = 0;\n'
        for each in stimulus
    )
    (folder / "bench.v").write_text(
        f"{design.verilog}module bench; reg aclk = 0; reg [17:0] a, b; wire [103:0] products;\n"
        "top top(.aclk(aclk), .aresetn(1'b1), .a(a), .b(b), .products(products));\n"
        f"initial begin\n{steps}end endmodule\n"
    )
    assert run_tool(["iverilog", "-g2005", "-o", "bench", "bench.v"], folder) == ""
    return [int(line) for line in run_tool(["vvp", "bench"], folder).split()]


@pytest.mark.parametrize("debug", [False, True])
def test_instantiated_dsp_blocks_behave_as_the_plain_verilog_does(icarus, tmp_path, rng, debug):
    extremes = [0, 1, (1 << 17) - 1, 1 << 17, (1 << 18) - 1]
    pairs = [(a, b) for a in extremes for b in extremes] + rng.integers(0, 1 << 18, (100, 2)).tolist()
    stimulus = [{"a": a, "b": b} for a, b in pairs]
    plain, named = (to_verilog(Products(), "top", debug=debug, fpga=fpga) for fpga in ("any", "ecp5"))
    assert "MULT18X18D" not in plain.verilog
    wanted = products_in_icarus(plain, stimulus, tmp_path)
    assert [each % (1 << 36) for each in wanted[2:]] == [a * b for a, b in pairs[:-2]]
    assert products_in_icarus(named, stimulus, tmp_path) == wanted

    (tmp_path / "top.v").write_text(named.verilog)
    run_yowasp("yosys", ["-q", "-p", "read_verilog top.v; synth_ecp5 -top top -json top.json"], tmp_path)
    netlist = json.loads((tmp_path / "top.json").read_text())
    module = netlist["modules"]["top"]
    module["cells"] = {name: cell for name, cell in module["cells"].items() if cell["type"] != "$scopeinfo"}
    sides = ("INPUTA", "INPUTB", "OUTPUT")
    registered = [
        all(cell["parameters"].get(f"REG_{side}_CLK") == "CLK0" for side in sides)
        for cell in module["cells"].values()
        if cell["type"] == "MULT18X18D"
    ]
    assert sorted(registered) == [False, True, True, True, True]
    assert [each["products"] for each in simulate(module, stimulus, "aclk")] == wanted
    assert pack_dsp_registers(netlist) == (4, 5)
    assert [each["products"] for each in simulate(module, stimulus, "aclk")] == wanted


def test_another_family_gets_plain_multipliers():
    config = make_config(8, 4, "mono", demura={}, fpga="ecp5")
    assert [for_device(config, each).fpga for each in (None, "ecp5-25f", "xc7")] == ["ecp5", "ecp5", "any"]
    assert for_device(config, "ice40-up5k") == make_config(8, 4, "mono", demura={})
    with pytest.raises(InputError, match="which xc7 lacks"):
        synthesize(to_verilog(Products(), "top", fpga="ecp5"), "xc7")


@pytest.mark.parametrize("text", ["module top;", "[]", '{"modules": {"top": {"cells": {"x": {}}}}}'])
def test_a_file_that_is_no_netlist_is_refused(unmura, tmp_path, text):
    (tmp_path / "top.json").write_text(text)
    assert "top.json: is not a Yosys netlist" in unmura("pack-dsp top.json -o packed.json", 2)
    assert not (tmp_path / "packed.json").exists()


def test_a_small_core_is_placed_and_routed(unmura, tmp_path):
    (tmp_path / "core.toml").write_text('[video]\nwidth = 8\nheight = 4\nchannels = "mono"\n')
    printed = unmura("synth core.toml --device ice40-up5k --json")
    result = json.loads(printed[: printed.rindex("}") + 1])
    assert 100 < result["luts"] < 5280 and result["rams"] == 1 and result["multipliers"] == 0
    assert float(result["critical_path"][-1].split()[0]) == pytest.approx(1000 / result["fmax_mhz"], rel=0.01)


class TwoClocks(wiring.Component):
    """A multiplier on `aclk`, and a short counter on a clock of its own."""

    factor: In(16)
    product: Out(16)
    m_axi_aclk: In(1)
    m_axi_aresetn: In(1)
    m_axi_step: In(1)
    m_axi_count: Out(3)

    def elaborate(self, platform):
        m = Module()
        m.domains.memory = memory = ClockDomain(local=True)
        m.d.comb += [memory.clk.eq(self.m_axi_aclk), memory.rst.eq(~self.m_axi_aresetn)]
        held, product = Signal(16, reset_less=True), Signal(16, reset_less=True)
        m.d.sync += [held.eq(self.factor + 1), product.eq(held[:8] * held[8:])]
        m.d.sync += self.product.eq(self.product + product)
        m.d.memory += self.m_axi_count.eq(self.m_axi_count + self.m_axi_step)
        return m


def test_the_flow_and_the_speed_grade_reach_the_tools_and_each_clock_is_timed(tmp_path):
    design = to_verilog(TwoClocks(), "dut")
    stock = synthesize(design, "LFE5U-25F", folder=tmp_path / "stock", speed=6, flow="stock")
    tuned = synthesize(design, "ecp5-25f", folder=tmp_path / "tuned")
    assert (stock.device, stock.speed_grade, tuned.speed_grade, tuned.flow) == ("ecp5-25f", 6, 8, "tuned")
    assert (stock.flip_flops, tuned.flip_flops) == (3 * 16 + 3, 16 + 3)
    assert "\nsynth_ecp5 -top" in (tmp_path / "stock/synth.ys").read_text()
    assert "HeAP" in (tmp_path / "stock/nextpnr-1.log").read_text()
    assert "HeAP" not in (tmp_path / "tuned/nextpnr-1.log").read_text()
    # Both paths start at a flip-flop, whose delay depends on the grade alone.
    slow, fast = (each.clocks["m_axi_aclk"].critical_path[0].cell for each in (stock, tuned))
    assert slow > 1.2 * fast
    for result in (stock, tuned):
        assert result.fmax_mhz == result.clocks["aclk"].fmax_mhz != result.clocks["m_axi_aclk"].fmax_mhz
        for clock in result.clocks.values():
            total = sum(step.cell + step.wire for step in clock.critical_path)
            assert total == pytest.approx(1000 / clock.fmax_mhz, rel=0.01)
        assert ("does not time" in result.lines("dut")[-1]) == (result is tuned)


@pytest.mark.parametrize(
    ("device", "verilog", "placer"),
    [("ecp5-85f", "DP16KD #(", "heap"), ("ecp5-85f", "", "static"), ("ecp5-45f", "DP16KD #(", "static")],
)
def test_the_tuned_flow_keeps_the_default_placer_for_ram_blocks_on_an_85f(device, verilog, placer):
    assert _tuned_placer(Design("dut", verilog, ()), device) == placer


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--device ecp5", "ecp5-45f"),
        ("--speed 5", "use 6, 7 or 8"),
        ("--flow fast", "tuned or stock"),
        ("--device ice40-up5k --speed 6", "only an ECP5"),
    ],
)
def test_an_unknown_device_grade_or_flow_is_refused_at_once(unmura, tmp_path, options, said):
    (tmp_path / "core.toml").write_text("[video]\nwidth = 8\nheight = 4\n")
    assert said in unmura(f"synth core.toml {options}", 2)
