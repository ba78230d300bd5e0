"""The formal proofs, and that they can fail."""

from pathlib import Path

import pytest

from beambits_rtl import Design
from beambits_rtl.converter import ladder
from beambits_rtl.verilog import to_rtlil, to_verilog
from beambits_sim import prove
from beambits_sim.toolchain import tools
from beambits_sim.verification.equivalence import is_equivalent
from support import changed_verilog, need


@pytest.mark.slow
@pytest.mark.longest
def test_every_proof_holds_and_none_is_vacuous():
    need(tools.yosys().path and tools.yices().path, "the synth extra")
    assert [(proof.holds, proof.covered) for proof in prove()] == [(True, True)] * 15


@pytest.mark.slow
def test_a_wrong_rewrite_of_the_verilog_is_not_equivalent():
    need(tools.yosys().path, "the synth extra")
    design = Design(max_chains=1, max_bits=1, lanes=1)
    changed = changed_verilog("framing", "was_suspect <= 1'h0", "was_suspect <= 1'h1", design)
    rtlil = to_rtlil(design)
    assert is_equivalent(Path("right").absolute(), rtlil, to_verilog(design), design.name)
    assert not is_equivalent(Path("wrong").absolute(), rtlil, changed.read_text(), design.name)


@pytest.mark.slow
def test_a_proof_fails_on_a_broken_design(monkeypatch):
    need(tools.yosys().path and tools.yices().path, "the synth extra")
    taps = ladder.taps
    monkeypatch.setattr(ladder, "taps", lambda bits, most: [word | 2 for word in taps(bits, most)])
    assert not prove(["comparators_on"])[0].holds
