"""A solved sample: the kinds of state, which method makes each, and the limits."""

from .limits import check_method, check_size
from .methods import renormalize, solve
from .state import State

__all__ = ["State", "check_method", "check_size", "renormalize", "solve"]
