"""What each method can solve. A refusal comes before any work, and names the fix."""

from ..errors import InputError
from ..exact import diagonalization, fermions
from ..exact.spins import Spins, read_spins
from ..linalg.sectors import Charge
from ..linalg.solvers import petsc
from ..method import Method
from ..models import Chain
from ..models.definition import Definition
from ..rg.leaves import leaf_count
from ..rg.low import Accuracy
from ..rg.target import reduced
from .charges import occupied

_MAX_TOGETHER = 2**22  # states of the blocks that `stop_at` solves together
_MAX_HALF = 4096  # states of the larger half of them, which is diagonalized whole
_MAX_TREE_BYTES = 10**11  # the isometries of all merges
_MAX_DENSE = 2**14  # states of a pair's sector, where a dense matrix of it is needed


def free_spins(chain: Chain) -> Spins | None:
    """The couplings of `chain`, if free fermions can solve it."""
    return None if chain.periodic and chain.length < 3 else read_spins(chain)


def classical_spins(chain: Chain) -> Spins:
    """The couplings of `chain`. Raises InputError unless classical SDRG can solve it."""
    spins = read_spins(chain)
    if not spins or spins.conserving or any(o.staggered for o in chain.operators.orders.values()):
        raise InputError(
            'algorithm = "sdrg" is for the Ising chain at B = 0, with no other term or order '
            "parameter: use algorithm 4"
        )
    if (spins.flips > 0).any():
        raise InputError('algorithm = "sdrg" needs J >= 0: give its magnitude, or use algorithm 4')
    return spins


def check_method(chain: Chain, method: Method) -> None:
    """Raise InputError if `method` cannot solve `chain`. It takes no time and no memory."""
    free = method.algorithm == "exact" and free_spins(chain) is not None
    check_size(chain.model, chain.length, method, free)
    check_charge(chain, method)
    if method.algorithm == "sdrg":
        classical_spins(chain)
    elif method.renormalizes:
        _check_solver(chain, method)


def check_charge(chain: Chain, method: Method) -> Charge | None:
    """The sector that `method` fixes. Raises InputError if `chain` has no state in it."""
    if method.charges is None:
        return None
    moduli, given = chain.operators.moduli, f"charge = {method.charge!r}"
    if method.algorithm == "sdrg" or not method.sectors:
        cause = 'algorithm = "sdrg"' if method.sectors else "sectors = false"
        raise InputError(f"{given} needs sectors, and {cause} has none: remove one of the two")
    if not moduli:
        raise InputError(
            f"{given}, but this chain conserves none: its model declares no charge, or a term "
            "breaks the symmetry. Remove the key"
        )
    if len(method.charges) != len(moduli):
        example = ",".join("0" * len(moduli))
        raise InputError(f'{given}: give {len(moduli)} for this model, as in "{example}"')
    charge = reduced(method.charges, moduli)
    of_site = tuple(sorted(set(map(tuple, chain.operators.charges.tolist()))))
    if not occupied(of_site, chain.length, moduli, charge):
        listed = " or ".join(str(q if len(q) > 1 else q[0]) for q in of_site)
        raise InputError(
            f"{given} is an empty sector: it is no sum over {chain.length} sites that each have "
            f"{listed}"
        )
    return charge


def check_size(model: Definition, length: int, method: Method, may_be_free: bool = True) -> None:
    """The part of `check_method` that needs no sample, which is slow to draw if it is huge."""
    if method.algorithm == "exact":
        _check_exact(model.dimension, length, may_be_free and model.dimension == 2)
    elif method.renormalizes:
        _check_stop(model.dimension, length, method)
        _check_tree(model.dimension, length, method)


def _largest_block(d: int, method: Method) -> int:
    return max(Accuracy.of(method.states, d).most if method.algorithm == 4 else method.states, d)


def _check_tree(d: int, length: int, method: Method) -> None:
    leaves, kept = leaf_count(length, d, method.leaf_states), method.states
    if method.algorithm == 4:  # few blocks come near their limit, unless the sites are large
        kept = max(_largest_block(d, method) // 3, 2 * d)
    needed = (
        8 * leaves * min(max(kept, d) ** 2, d ** min(length, 64)) * min(kept, d ** min(length, 64))
    )
    if needed > _MAX_TREE_BYTES:
        raise InputError(
            f"length = {length} with states = {method.states} needs about {needed / 1e9:,.0f} GB "
            f"a rank, and the limit is {_MAX_TREE_BYTES / 1e9:.0f} GB: lower one of them"
        )


def _check_exact(d: int, length: int, free: bool) -> None:
    longest = fermions.MAX_LENGTH
    if not free:
        longest = 1
        while d ** (longest + 1) <= diagonalization.MAX_STATES:
            longest += 1
    if length > longest:
        raise InputError(
            f'length = {length} is too long for algorithm = "exact": this chain can have '
            f"{longest} sites. Only the Ising chain at B = 0 and the XX chain of spin 1/2 are "
            "solved as free fermions; use algorithm 4"
        )


def _check_stop(d: int, length: int, method: Method) -> None:
    blocks = min(method.stop_at, leaf_count(length, d, method.leaf_states))
    if blocks <= 2:
        return
    size = _largest_block(d, method)
    whole = d ** min(length, 64)
    if min(size**blocks, whole) > _MAX_TOGETHER or min(size ** -(-blocks // 2), whole) > _MAX_HALF:
        fits = 2
        while size ** (fits + 1) <= _MAX_TOGETHER and size ** (fits // 2 + 1) <= _MAX_HALF:
            fits += 1
        raise InputError(
            f"stop_at = {method.stop_at} would solve {size}^{blocks} states together, which "
            f"cannot fit: with states = {method.states}, stop_at can be at most {fits}"
        )


def _check_solver(chain: Chain, method: Method) -> None:
    if method.solver == "petsc":
        if chain.operators.site.dtype.kind == "c":
            raise InputError('solver = "petsc" is for real models: set solver = "auto"')
        petsc.require()
    if method.solver == "petsc" or method.algorithm == 3:
        d, moduli = chain.model.dimension, chain.operators.moduli if method.sectors else ()
        sectors = 1
        for modulus in moduli:
            sectors *= modulus or 4  # the largest U(1) sector holds about a quarter
        size = min(_largest_block(d, method) ** 2, d ** min(chain.length, 64)) // sectors
        if size > _MAX_DENSE:
            key = "algorithm = 3" if method.algorithm == 3 else 'solver = "petsc"'
            raise InputError(
                f"{key} needs dense matrices, here of about {size} x {size}, which cannot fit: "
                f"lower states = {method.states}"
            )
