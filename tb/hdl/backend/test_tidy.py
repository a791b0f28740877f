"""Tidying the Verilog changes how it reads, and no logic."""

from random import Random

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tb.hdl.backend.random_circuit import RandomCircuit
from tb.hdl.backend.test_readable import BOTH
from unmura.hdl.backend import verilog
from unmura.sim.tools import run_tool


class Bytes(wiring.Component):
    """A register with an enable for each byte, and one that holds while `hold` is high."""

    strobe: In(2)
    hold: In(1)
    word: In(16)
    seen: Out(32)

    def elaborate(self, platform):
        m = Module()
        stored = Signal(16, init=0x1234)
        held = Signal(16, reset_less=True)
        for byte in range(2):
            with m.If(self.strobe[byte]):
                m.d.sync += stored.word_select(byte, 8).eq(self.word.word_select(byte, 8))
        with m.If(self.hold):
            pass
        with m.Else():
            m.d.sync += held.eq(self.word)
        m.d.comb += self.seen.eq(stored << 16 | held)
        return m


def test_resets_and_enables_are_ifs_in_one_always():
    text = verilog.to_verilog(Bytes(), "dut").verilog
    assert text.count("always") == text.count("if (rst) begin") == 1
    assert "stored[15:8] <= 8'h12;" in text and "stored[15:8] <= word[15:8];" in text
    assert "held <= word;" in text and "held <= held" not in text and " ? " not in text


def test_a_random_circuit_behaves_as_it_did_before(icarus, seed, tmp_path, monkeypatch):
    tidied = verilog.to_verilog(RandomCircuit(Random(seed)), "plain")
    monkeypatch.setattr(verilog, "tidy", lambda text: text)
    monkeypatch.setenv("UNMURA_CACHE", str(tmp_path))
    untouched = verilog.to_verilog(RandomCircuit(Random(seed)), "debug")
    assert untouched.verilog.count("always") > tidied.verilog.count("always")
    bench = BOTH.format(top=tidied.ports[-1].width - 1)
    (tmp_path / "both.v").write_text(tidied.verilog + untouched.verilog + bench)
    run_tool(["iverilog", "-g2005", "-o", "both", "both.v"], tmp_path)
    got, wanted = zip(*map(str.split, run_tool(["vvp", "-n", "both"], tmp_path).splitlines()), strict=True)
    assert got == wanted and len(set(wanted)) > 120
