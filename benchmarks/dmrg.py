"""TeNPy's DMRG on our samples, with their conserved charges. Needs the `bench` extra."""

import copy
import itertools
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import tenpy
from tenpy.algorithms import dmrg
from tenpy.linalg import np_conserved
from tenpy.models.lattice import Lattice
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from mporg_hpc.models import Chain
from mporg_hpc.rg.block import Block
from mporg_hpc.rg.leaves import leaves

from .groups import order_sum

logging.getLogger("tenpy").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="tenpy")
tenpy.tools.optimization.set_level("skip_arg_checks")  # its fastest mode

ENGINES = {"two-site": dmrg.TwoSiteDMRGEngine, "one-site": dmrg.SingleSiteDMRGEngine}


def model_of(blocks: Sequence[Block]) -> MPOModel:
    """An open chain of blocks, each one a TeNPy site."""
    moduli = blocks[0].leg.sectors.moduli
    info = np_conserved.ChargeInfo([n or 1 for n in moduli])
    sites = []
    for block in blocks:
        operators = {"H": np.diag(block.ground + block.levels)}
        operators |= {f"L{c}": matrix for c, matrix in enumerate(block.left)}
        operators |= {f"R{c}": matrix for c, matrix in enumerate(block.right)}
        leg = np_conserved.LegCharge.from_qflat(info, block.leg.labels()).bunch()[1]
        sites.append(Site(leg, sort_charge=True, **operators))
    terms = CouplingModel(Lattice([1], sites, bc="open", bc_MPS="finite"))
    for i, block in enumerate(blocks):
        terms.add_onsite_term(1.0, i, "H")
        for c in range(len(block.right)):
            terms.add_coupling_term(1.0, i, i + 1, f"R{c}", f"L{c}")
    return MPOModel(terms.lat, terms.calc_H_MPO())


def _states(
    blocks: Sequence[Block], engine: str, chi: int, lanczos: int
) -> Iterator[tuple[float, float, MPS]]:
    """The time so far, the energy and the state after each sweep, from the blocks' ground states.

    `lanczos` is the most steps in an update. Building the model and measuring are not timed.
    """
    model = model_of(blocks)
    sites = model.lat.mps_sites()
    lowest = [int(np.argmin(site.get_op("H").to_ndarray().diagonal())) for site in sites]
    psi = MPS.from_product_state(sites, lowest, permute=False, unit_cell_width=1)
    options = {
        "trunc_params": {"chi_max": chi, "svd_min": 1e-8},
        "lanczos_params": {"N_min": 2, "N_max": lanczos},
        "diag_method": "lanczos",
        "combine": True,
        "max_N_sites_per_ring": len(blocks),  # the whole chain is one unit cell
        "mixer": engine == "one-site",  # without it, its bonds could not grow
        "mixer_params": {"amplitude": 1e-3, "decay": 10.0, "disable_after": 3},
    }
    start = time.process_time()
    solver = ENGINES[engine](psi, model, options)
    solver.mixer_activate()
    spent = 0.0
    while True:
        solver.sweep()
        spent += time.process_time() - start
        # Measuring needs the mixer's traces removed, which must not disturb the next sweep.
        finished = copy.copy(solver)
        finished.psi, finished.env = psi.copy(), copy.deepcopy(solver.env)
        finished.env.bra = finished.env.ket = finished.psi
        finished.mixer_cleanup()
        finished.psi.canonical_form()
        yield spent, float(np.real(model.H_MPO.expectation_value(finished.psi))), finished.psi
        start = time.process_time()


def sweeps(
    blocks: Sequence[Block], engine: str, chi: int, lanczos: int
) -> Iterator[tuple[float, float]]:
    """The time so far and the energy after each sweep."""
    return (step[:2] for step in _states(blocks, engine, chi, lanczos))


def history(
    chain: Chain, group: int, chi: int, sites_updated: int, lanczos: int
) -> Iterator[tuple[float, float, Callable[[], float]]]:
    """The same on groups of sites, with a function that measures m2 of an unstaggered order."""
    blocks = leaves(chain, chain.model.dimension**group)
    sums = [order_sum(chain, block) for block in blocks]

    def m2(psi: MPS) -> float:
        names = ["m"] * len(blocks)
        for site, total in zip(psi.sites, sums, strict=True):
            if "m" not in site.opnames:
                site.add_op("m", total, hc="m", permute_dense=True)
        pairs = psi.correlation_function(names, names, hermitian=True)
        return float(np.real(pairs.sum())) / chain.length**2

    engine = "one-site" if sites_updated == 1 else "two-site"
    for spent, energy, psi in _states(blocks, engine, chi, lanczos):
        yield spent, energy, partial(m2, psi)


def ground_energy(blocks: Sequence[Block], chi: int) -> float:
    """The energy after five two-site sweeps."""
    return next(itertools.islice(sweeps(blocks, "two-site", chi, 10), 4, None))[1]
