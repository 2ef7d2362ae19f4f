import numpy as np
import pytest

from mporg_hpc.campaign import estimate
from mporg_hpc.cli import main
from mporg_hpc.solve.charges import occupied, scaled


@pytest.mark.parametrize("seed", range(40))
def test_sectors_against_all_sums(seed):
    rng = np.random.default_rng(seed)
    moduli = tuple(rng.choice([0, 0, 2, 3], rng.integers(1, 3)).tolist())
    length = int(rng.integers(1, 30 if len(moduli) == 1 else 10))

    def reduced(charge):
        return tuple(int(q % n if n else q) for q, n in zip(charge, moduli, strict=True))

    sites = tuple({reduced(rng.integers(-3, 5, len(moduli))) for _ in range(3)})
    sums = {(0,) * len(moduli)}
    for _ in range(length):
        sums = {reduced(np.add(total, site)) for total in sums for site in sites}
    for total in rng.permutation(sorted(sums))[:8]:
        for charge in (reduced(total), reduced(total + rng.integers(-2, 3, len(moduli)))):
            assert occupied(sites, length, moduli, charge) == (charge in sums)
    assert reduced(scaled(np.array(sites), moduli, charge, 3 * length, length)) in sums


@pytest.mark.parametrize(("charge", "status"), [(0, 0), (200_000, 0), (1, 2), (1_000_002, 2)])
def test_check_does_not_walk_a_chain_of_a_million_sites(tmp_path, monkeypatch, charge, status):
    from mporg_hpc.rg import target

    def short_only(choices, *arguments):
        assert len(choices) < 100_000
        return plan(choices, *arguments)

    plan = target.plan
    monkeypatch.setattr(target, "plan", short_only)
    monkeypatch.setattr(estimate, "BUDGET", 0.2)
    (job := tmp_path / "job.toml").write_text(
        f'[model]\nname = "xxz"\nlength = 1000000\nJ = 1\n[method]\ncharge = {charge}'
    )
    assert main(["check", str(job)]) == status
