"""Solves a pair, and cuts its spectrum as the recipe says."""

from ..linalg import solvers
from ..linalg.kernels.portable import Hamiltonian
from ..linalg.solvers.spectrum import Spectrum
from .arithmetic import Arithmetic
from .block import Block
from .recipe import Recipe
from .truncation import Truncation, balanced, widened, widest_cut


def select(
    a: Block,
    b: Block,
    hamiltonian: Hamiltonian,
    recipe: Recipe,
    arithmetic: Arithmetic,
    least: dict[int, int],
) -> tuple[Spectrum, Truncation]:
    """The kept states, with at least least[s] in each sector s."""
    states, count = recipe.states, len(hamiltonian.dims)
    if recipe.cut != "lowest" and 2 < count <= 2 * states and all(hamiltonian.sectors.moduli):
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
