"""The quick proofs, and that the machinery fails when it should."""

from dataclasses import replace

import pytest
from amaranth import Signal

from tb.formal import __main__ as command
from tb.formal import engines
from tb.formal.breaks import Break
from tb.formal.catalogue import all_proofs
from tb.formal.proof import BUILD, Proof

PROOFS = all_proofs()
SENSING = PROOFS["sense_switches"]


@pytest.mark.parametrize(
    ("name", "step"), [(name, step) for name, proof in PROOFS.items() if proof.quick for step in proof.steps]
)
def test_quick_proof(name, step):
    outcome = PROOFS[name].run(step, BUILD / "tests")
    assert outcome.passed, outcome.detail


@pytest.mark.parametrize("name", PROOFS)
def test_every_break_still_fits_the_source(name):
    for fault in PROOFS[name].breaks:
        with fault.applied():
            pass


def test_the_manual_lists_every_proof():
    manual = (BUILD.parents[1] / "docs" / "proofs.md").read_text()
    assert [name for name in PROOFS if f"| `{name}`" not in manual] == []


def test_a_broken_component_fails_the_command_with_a_trace(tmp_path, capsys):
    with SENSING.breaks[0].applied():
        assert command.main([SENSING.name, "--only", "proof", "-j", "1", "-o", str(tmp_path)]) == 1
    table = capsys.readouterr().out
    assert "FAILED" in table and "fails in clock" in table and "disagrees" not in table
    assert "pins__ref" in (tmp_path / SENSING.name / "proof" / "trace.vcd").read_text()


def _false_after_twelve_clocks(b):
    count = Signal(4)
    b.m.d.sync += count.eq(count + 1)
    b.check("it never reaches 12", count != 12)


def test_z3_takes_no_invariant_on_trust(tmp_path):
    late = Proof("late", _false_after_twelve_clocks, (), inductive=True)
    assert "neither proved nor refuted" in late.run("proof", tmp_path).detail
    # These would make the check inductive, if they were assumed.
    assert not engines.induct(tmp_path / "late" / "proof", ["1---", "-1--", "--1-", "---1"])


def test_an_assumption_that_empties_a_proof_is_noticed(tmp_path):
    def empty(b):
        SENSING.build(b)
        b.assume("it is always in reset", b.reset)

    outcome = replace(SENSING, build=empty).run("cover", tmp_path)
    assert not outcome.passed and "not reached" in outcome.detail


@pytest.mark.parametrize(
    ("old", "complaint"), [("~self.test", "not caught"), ("no such text", "occurs 0 times")]
)
def test_a_break_that_shows_nothing_fails(tmp_path, old, complaint):
    fault = Break("harmless", "ageing.sequencer", old, "1", SENSING.breaks[0].caught_by)
    outcome = replace(SENSING, breaks=(fault,)).run("break-1", tmp_path)
    assert not outcome.passed and complaint in outcome.detail
