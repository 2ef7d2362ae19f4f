"""The keys of [method] beside those of [model].

A point's parameters hold both in one dict. A user's model may be older than a key of [method] and
have its name: the model then keeps the name, and the method's key is written `method.cutoff`.
"""

from collections.abc import Collection, Mapping
from typing import Any

from ..method import METHOD_DEFAULTS

# No model could ever have these.
RESERVED = (
    "algorithm", "states", "sweeps", "gap_rule", "max_channels", "stop_at", "solver", "sectors",
    "sweep_tolerance",
)  # fmt: skip
PREFIX = "method."
RETRIED = ("failed", "unconverged", "states_capped", "state_unresolved")  # by default, by [retry]


def beside(model: Collection[str], method: Mapping[str, Any]) -> dict[str, Any]:
    """A [method] table with its defaults, and none of whose keys is one of `model`."""
    given = {key.removeprefix(PREFIX): value for key, value in method.items()}
    return {PREFIX + k if k in model else k: v for k, v in (METHOD_DEFAULTS | given).items()}


def method_names(parameters: Collection[str]) -> list[str]:
    """The keys of [method], as a point's parameters spell them."""
    return [PREFIX + key if PREFIX + key in parameters else key for key in METHOD_DEFAULTS]


def method_keys(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The method's part of a point's parameters, as arguments of `Method`."""
    names = method_names(parameters)
    return {name.removeprefix(PREFIX): parameters[name] for name in names if name in parameters}
