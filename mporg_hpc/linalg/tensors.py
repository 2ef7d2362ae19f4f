"""Operators on the two lower legs of an isometry (a, b, kept), in dense NumPy."""

import numpy as np


def applied(tensor: np.ndarray, first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray:
    """(first (x) second) tensor. None is the identity, and one of the two may be a stack."""
    if first is not None:
        image = first @ tensor.reshape(len(tensor), -1)
        tensor = image.reshape(*image.shape[:-1], *tensor.shape[1:])
    return tensor if second is None else second[..., None, :, :] @ tensor


def raised(tensor: np.ndarray, first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray:
    """first (x) second, projected with the isometry `tensor`."""
    image, kept = applied(tensor, first, second), tensor.shape[2]
    return tensor.reshape(-1, kept).conj().T @ image.reshape(*image.shape[:-3], -1, kept)
