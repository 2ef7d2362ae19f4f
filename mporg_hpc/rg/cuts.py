"""Algo 1, 2 and 3 solve a pair, and cut its spectrum as the recipe says."""

from ..flags import Flag
from ..linalg import solvers
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.solvers.petsc import PetscSpectrum
from ..linalg.solvers.spectrum import Spectrum
from .arithmetic import Arithmetic
from .pair import Merged, Pair
from .recipe import Recipe
from .truncation import Truncation, balanced, widened, widest_cut


def eigenstates(pair: Pair, recipe: Recipe, arithmetic: Arithmetic) -> Merged:
    """The block of the pair's lowest levels."""
    return keeping(pair, *_select(pair, recipe, arithmetic), arithmetic)


def keeping(pair: Pair, spectrum: Spectrum, kept: Truncation, arithmetic: Arithmetic) -> Merged:
    """The block of the `kept` levels."""
    binding = -arithmetic.origin(spectrum) - min(kept.levels.tolist())
    block = arithmetic.merged(*pair[:3], spectrum, kept)
    flags = int(Flag.MULTIPLET_CUT) if kept.cuts_multiplet else 0
    return Merged(block, binding, flags, 0.0, isinstance(spectrum, PetscSpectrum), kept)


def _select(pair: Pair, recipe: Recipe, arithmetic: Arithmetic) -> tuple[Spectrum, Truncation]:
    a, b, hamiltonian, least, _ = pair
    states, count = recipe.states, len(hamiltonian.dims)
    if recipe.cut == "widest" and 2 < count <= 2 * states and all(hamiltonian.sectors.moduli):
        wide = arithmetic.each_sector(a, b, hamiltonian, 2 * states // count + 1)
        if kept := balanced(wide, states, arithmetic.tolerances(hamiltonian, wide, states)[0]):
            return wide, kept
    spectrum = arithmetic.spectrum(a, b, hamiltonian, eigensolver(recipe, hamiltonian), states)
    if recipe.cut == "widest":
        states = widest_cut(spectrum, states)
    kept = arithmetic.truncate(hamiltonian, spectrum, states)
    if all(kept.sizes[s] >= size for s, size in least.items()):
        return spectrum, kept
    wide = arithmetic.by_sector(a, b, hamiltonian, least, alone=False)
    return wide, widened(arithmetic.truncate(hamiltonian, wide, states), wide, least)


def eigensolver(recipe: Recipe, hamiltonian: Hamiltonian) -> str:
    """In Algo 3, no back end makes a large pair dense for the sake of its kept states."""
    large = recipe.mediates and max(hamiltonian.dims) >= solvers.ITERATIVE_FROM
    return "auto" if large else recipe.solver
