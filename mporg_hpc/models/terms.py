"""The terms of a Hamiltonian, and their coefficients in one sample."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, located

POSITION = "i"  # a coefficient's argument of this name gets the index of the site or bond

Coefficient = Callable[..., ArrayLike]


class Coupling(NamedTuple):
    """On an open chain, a coupling has `distance` values fewer than there are sites."""

    distance: int  # the shortest of the terms that use it; 0 for a site term
    default: float | None
    optional: bool = False  # it may be left out, though it has no default


class Term(NamedTuple):
    """One operator, repeated along the chain with a coefficient made from the couplings."""

    name: str
    distance: int  # 0 for a site term
    factors: tuple[Any, ...]  # the matrix of a site term, or the channels of a bond term
    coefficient: Coefficient
    arguments: tuple[str, ...]
    breaks_symmetry: bool

    @property
    def built_in(self) -> bool:
        """Whether the coefficient is this package's, so that every process can import it."""
        return str(getattr(self.coefficient, "__module__", "")).startswith(f"{__package__}.")

    def without(self, coupling: str) -> "Term":
        """The term as it is when an optional coupling is left out."""
        return self._replace(arguments=tuple(name for name in self.arguments if name != coupling))

    def coefficients(self, values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """On the first `count` sites or bonds."""
        arguments = {
            name: np.arange(count) if name == POSITION else values[name][:count].copy()
            for name in self.arguments
            if name == POSITION or name in values
        }
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self.coefficient(**arguments))
        except InputError:
            raise
        except (AttributeError, LookupError, NameError, TypeError, ValueError) as error:
            raise InputError(
                f"term '{self.name}': its coefficient failed with {located(error)}. It gets "
                "arrays, with one value a site or bond: use NumPy's functions, such as np.where"
            ) from error
        if result.dtype.kind not in "fiub" or result.shape not in ((), (count,)):
            raise InputError(
                f"term '{self.name}': its coefficient must be real, with one value a site or bond; "
                "put a complex phase in the matrices"
            )
        if not np.isfinite(result).all():
            raise InputError(f"term '{self.name}' is not finite: check {', '.join(arguments)}")
        return result * np.ones(count)


def places(distance: int, length: int, periodic: bool) -> int:
    """On how many sites a term of this distance starts."""
    return length if periodic else max(length - distance, 0)


def missing(name: str) -> InputError:
    return InputError(f"the coupling {name} is missing: give a number or a distribution")


def left_behind(**couplings: Any) -> NoReturn:
    """Takes the place of a user's coefficient in the model of a pickled chain."""
    raise InputError(
        "this model came with a pickled chain, which leaves your coefficient functions behind: "
        "build the model again to draw samples"
    )
