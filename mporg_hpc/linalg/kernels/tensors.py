"""Dense NumPy operations on the tensors (a, b, kept) of a tree."""

import numpy as np

from .dense import eigh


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


def leading_triplets(matrix: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The singular triplets whose squared value is above `floor`, in ascending order.

    They come from the smaller density matrix, which is faster than an SVD.
    """
    if len(matrix) > matrix.shape[1]:
        v, s, u = leading_triplets(matrix.T, floor)
        return u.T, s, v.T
    weights, u = eigh(matrix @ matrix.conj().T)
    first = int(np.searchsorted(weights, floor))
    s, u = np.sqrt(weights[first:]), u[:, first:]
    return u, s, u.conj().T @ matrix / s[:, None]
