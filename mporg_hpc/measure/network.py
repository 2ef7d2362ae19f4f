"""One state as a binary tree whose leaves are single sites: the form that measurements use."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..linalg.kernels import kernels_for
from ..linalg.kernels.tensors import applied, raised
from ..linalg.sectors import Leg
from ..models.chain import Operators
from ..rg.block import Block
from ..rg.walk import fold

_CHUNK = 2**20  # numbers held at once


@dataclass(slots=True, eq=False, repr=False)
class Node:
    """Some sites, with the isometry (a, b, states) from those of its children. The root has one."""

    start: int
    sites: int
    charges: np.ndarray  # (states, number of charges)
    tensor: np.ndarray
    children: tuple["Node", ...] = ()
    legs: tuple[Leg, ...] = ()  # of the tensor, where its states are sorted by sector


def joined(a: Node, b: Node, charges: np.ndarray, isometry: np.ndarray) -> Node:
    """The parent of two neighbours."""
    tensor = isometry.reshape(len(a.charges), len(b.charges), len(charges))
    return Node(a.start, a.sites + b.sites, charges, tensor, (a, b))


def pair_charges(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The charges of the product states of two legs."""
    return (first[:, None] + second).reshape(len(first) * len(second), first.shape[1])


def site_tree(root: Block, operators: Operators) -> Node:
    """The tree of `root`, with each leaf opened up into its sites."""
    of_site = operators.charges[:, : len(root.leg.sectors.moduli)]
    identity = np.eye(len(of_site))

    def convert(block: Block, *children: Node) -> Node:
        if not children:
            node = Node(block.start, 1, of_site, identity)
            for i in range(1, block.sites):
                charges = pair_charges(node.charges, of_site)
                site = Node(block.start + i, 1, of_site, identity)
                if i == block.sites - 1:
                    return joined(node, site, block.leg.labels(), block.isometry)
                node = joined(node, site, charges, np.eye(len(charges)))
            return Node(block.start, 1, block.leg.labels(), block.isometry)
        node = joined(children[0], children[1], block.leg.labels(), block.isometry)
        node.legs = *(child.leg for child in block.children), block.leg
        return node

    return fold(root, convert)


def on_site(node: Node, matrix: np.ndarray) -> np.ndarray:
    """A site operator in the basis of the leaf `node`."""
    return node.tensor.conj().T @ matrix @ node.tensor


def lifted(node: Node, side: int, stack: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
    """A stack of operators of one child, times `other` on the other child, in the node's states."""
    u = node.tensor
    if other is None and node.legs and stack.dtype == u.dtype:  # zero blocks can be skipped
        isometry = np.ascontiguousarray(u.reshape(-1, u.shape[2]))
        projector = kernels_for(u).Projector(isometry, *node.legs)
        return projector.one_side(side, np.ascontiguousarray(stack))  # type: ignore[no-any-return]
    parts = [(other, part) if side else (part, other) for part in _chunks(stack, u)]
    return np.concatenate([raised(u, *part) for part in parts])


def pair_values(
    ket: np.ndarray, bra: np.ndarray, firsts: np.ndarray, seconds: np.ndarray
) -> np.ndarray:
    """<first (x) second> for two stacks of operators. Only the shorter stack acts on the state."""
    if len(firsts) > len(seconds):
        return pair_values(ket.transpose(1, 0, 2), bra.transpose(1, 0, 2), seconds, firsts).T
    flat_bra, rows = bra.transpose(1, 0, 2).reshape(bra.shape[1], -1), []
    for part in _chunks(firsts, ket):
        image = applied(ket, part, None).transpose(0, 1, 3, 2)
        halves = flat_bra @ image.reshape(len(part), -1, bra.shape[1])
        rows.append(halves.reshape(len(part), -1) @ seconds.reshape(len(seconds), -1).T)
    return np.concatenate(rows)


def _chunks(stack: np.ndarray, tensor: np.ndarray) -> list[np.ndarray]:
    step = max(1, _CHUNK // tensor.size)
    return [stack[i : i + step] for i in range(0, len(stack), step)]


def child_densities(
    ket: np.ndarray,
    bra: np.ndarray,
    out_a: np.ndarray | None = None,
    out_b: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The density matrix of each child, with the other traced out under its string."""
    for_a, for_b = applied(ket, None, out_b), applied(ket, out_a, None)
    return (
        for_a.reshape(len(ket), -1) @ bra.reshape(len(bra), -1).T,
        np.tensordot(for_b, bra, ([0, 2], [0, 2])),
    )


def product_expectation(root: Node, factors: Mapping[int, np.ndarray]) -> complex:
    """The expectation value of a product of site operators, given by site."""

    def project(node: Node, *below: np.ndarray | None) -> np.ndarray | None:
        if not below:
            return on_site(node, factors[node.start]) if node.start in factors else None
        return None if below[0] is below[1] is None else raised(node.tensor, *below)

    value = fold(root, project)
    return 1.0 if value is None else complex(value[0, 0])
