"""What a chain's Hamiltonian says of its sectors, before anything is solved."""

import math

import numpy as np

from ..models import Chain

_ROUNDING = 1e-12
_LARGEST_SITE = 16  # for which the matrix of a bond is formed


def ground_is_neutral(chain: Chain) -> bool:
    """Whether a ground state of charge zero is certain, and no domain can trap the sweeps."""
    return _is_positive(chain) or _is_planar_antiferromagnet(chain)


def _is_planar_antiferromagnet(chain: Chain) -> bool:
    """An even number of spins 1/2, from XX to Heisenberg, with no field and no frustration.

    By the theorems of Marshall, Lieb and Mattis, a ground state has no magnetization.
    """
    if chain.model.dimension != 2 or chain.length % 2 or not flips_freely(chain):
        return False
    coefficients, terms = _terms(chain, np.eye(2))[1]
    bonds = np.tensordot(coefficients, terms, 1)
    hopping, axial = bonds[:, 1, 2], (bonds[:, 0, 0] - bonds[:, 1, 1]).real
    planar = (axial >= 0) & (axial <= (1 + _ROUNDING) * abs(hopping))
    frustrated = chain.periodic and np.prod(np.sign(-hopping.real)) < 0
    return bool(planar.all() and not hopping.imag.any() and not frustrated)


def _is_positive(chain: Chain) -> bool:
    """The case of Ising, Potts and Ashkin-Teller chains.

    If a site has each charge of a finite group once, the group permutes the states of the Fourier
    basis. If no element of H off the diagonal is positive there, some ground state is positive
    (Perron and Frobenius), and so is its average over the group.
    """
    charges, moduli = chain.operators.charges, chain.operators.moduli
    d = len(charges)
    if not d == math.prod(moduli) == len(np.unique(charges, axis=0)) <= _LARGEST_SITE:
        return False
    fourier = np.exp(2j * np.pi * (charges / moduli) @ charges.T) / math.sqrt(d)
    for coefficients, terms in _terms(chain, fourier):
        size = terms.shape[-1]
        elements = terms[:, ~np.eye(size, dtype=bool)]
        elements = coefficients @ elements[:, (abs(elements) > _ROUNDING).any(axis=0)]
        slack = _ROUNDING * abs(coefficients).sum(axis=1, keepdims=True)
        if (elements.real > slack).any() or (abs(elements.imag) > slack).any():
            return False
    return True


def flips_freely(chain: Chain) -> bool:
    """Whether reversing the order of each site's states negates a U(1) charge, and leaves H alone.

    That is a spin flip, with or without a complex conjugation. Opposite charges are degenerate.
    """
    charges, moduli = chain.operators.charges, chain.operators.moduli
    d = len(charges)
    if moduli != (0,) or (charges + charges[::-1]).any() or d > _LARGEST_SITE:
        return False
    pairs = list(zip(_terms(chain, np.eye(d)), _terms(chain, np.eye(d)[::-1]), strict=True))

    def invariant(conjugate: bool) -> bool:
        for (coefficients, terms), (_, flipped) in pairs:
            change = (flipped.conj() if conjugate else flipped) - terms
            change = change[:, (abs(change) > _ROUNDING).any(axis=0)]
            slack = _ROUNDING * abs(coefficients).sum(axis=1, keepdims=True)
            if (abs(coefficients @ change) > slack).any():
                return False
        return True

    return invariant(False) or invariant(True)


def _terms(chain: Chain, basis: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The coefficients and the matrices of the site terms and of the channels, in another basis."""
    operators, d = chain.operators, len(basis)
    site, first, second = (
        basis.conj().T @ stack @ basis
        for stack in (operators.site, operators.first, operators.second)
    )
    bond = np.einsum("cij,ckl->cikjl", first, second).reshape(-1, d * d, d * d)
    return [(chain.site_coefficients, site), (chain.bond_coefficients, bond)]
