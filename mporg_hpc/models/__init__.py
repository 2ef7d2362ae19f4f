"""Models, their couplings and their disorder samples."""

from .builtin import ashkin_teller, ising, xxz
from .chain import Chain
from .lookup import REQUIRED, ModelFactory, find_model
from .model import Model

__all__ = [
    "REQUIRED",
    "Chain",
    "Model",
    "ModelFactory",
    "ashkin_teller",
    "find_model",
    "ising",
    "xxz",
]
