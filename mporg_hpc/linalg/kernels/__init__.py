"""Chooses between the compiled kernels and their NumPy definitions."""

import importlib
from types import ModuleType

import numpy as np

from . import portable

try:
    compiled: ModuleType | None = importlib.import_module("._compiled", __package__)
except ImportError:
    compiled = None

COMPILED = compiled is not None


def kernels_for(array: np.ndarray, fallback: ModuleType = portable) -> ModuleType:
    """The compiled module if it suits the type of `array`, else the NumPy module `fallback`."""
    return compiled if compiled and array.dtype.kind == "f" else fallback
