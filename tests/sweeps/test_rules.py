"""Each rule of the sweeps earns its place: a chain is right with it, and not without it."""

import pytest
from chains import STRONG, WEAK

from benchmarks import trust
from mporg_hpc import ising, renormalize, xxz
from mporg_hpc.sweeps import growth, tuning
from mporg_hpc.sweeps.descent import Descent
from mporg_hpc.sweeps.refine import Refinement
from mporg_hpc.sweeps.search import Search
from mporg_hpc.sweeps.start import Start


def long_singlets_converge():
    chain = xxz().sample(64, seed=5, index=1, J={"power": 2}, delta=0)
    return not renormalize(chain, sweeps=5, gap=False).flags


def a_gap_in_another_sector_is_found():
    chain = ising().sample(32, seed=2026, J=WEAK, h=WEAK)
    return renormalize(chain, sweeps=10).gap == pytest.approx(renormalize(chain, "exact").gap)


def the_lowest_magnon_is_found():
    return not trust.judge(trust.draw(10726)[1]).wrong


def a_flipped_domain_is_found():
    return not trust.judge(trust.draw(674)[1]).wrong


def long_clusters_keep_their_weight():
    chain = ising().sample(256, seed=2026, index=12, J=STRONG, h=STRONG)
    m2 = renormalize(chain, sweeps=10, gap=False).moments()["m2"]
    return m2 == pytest.approx(0.0703184, rel=3.5e-4)  # from free fermions


def unanchored(self, *arguments, relax=Descent._relax):
    anchor, self._anchor = self._anchor, 1e-13
    change = relax(self, *arguments)
    self._anchor = anchor
    return change


RULES = {
    "anchor": (long_singlets_converge, Descent, "_relax", unanchored),
    "scout": (a_gap_in_another_sector_is_found, Search, "_scout", lambda *given: given[-1]),
    "crowd": (the_lowest_magnon_is_found, Refinement, "_crowd", lambda _: []),
    "second start": (a_flipped_domain_is_found, growth, "boundary_fields", lambda *_: ([], [])),
    "soft states": (long_clusters_keep_their_weight, Start, "soft", lambda *_: []),
    "finer cutoff": (long_clusters_keep_their_weight, Descent, "sharpen", lambda *_: None),
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_a_chain_needs_the_rule(rule, monkeypatch):
    holds, *removal = RULES[rule]
    assert holds()
    monkeypatch.setattr(*removal)
    assert not holds()


def test_a_large_gap_is_found_with_smaller_bonds(monkeypatch):
    bonds, step = [], Search.step
    monkeypatch.setattr(Search, "step", lambda self: bonds.append(step(self) or self.largest_bond))
    chain = xxz().sample(24, J=WEAK)
    slack, small = renormalize(chain, sweeps=10).gap, bonds[-1]
    monkeypatch.setattr(tuning, "SLACK", 1)
    assert renormalize(chain, sweeps=10).gap == pytest.approx(slack, rel=1e-6)
    assert small < 0.8 * bonds[-1]
