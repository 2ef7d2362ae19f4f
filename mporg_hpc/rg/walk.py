"""Walks on trees of any depth: a clean chain merges from one end, past Python's recursion limit."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

Node = TypeVar("Node")
Value = TypeVar("Value")
Recursion = Generator[Any, Any, Value]


def fold(root: Node, visit: Callable[..., Value]) -> Value:
    """The value of `root`, where that of a node is visit(node, *values of its children)."""
    order: list[Any] = []
    pending: list[Any] = [root]
    while pending:
        order.append(pending.pop())
        pending += order[-1].children
    values: list[Value] = []
    for node in reversed(order):
        if node.children:
            second, first = values.pop(), values.pop()
            values.append(visit(node, first, second))
        else:
            values.append(visit(node))
    return values[0]


def unwind(recursion: Recursion[Value]) -> Value:
    """Run a recursive generator. It yields a generator to call it, and is sent the result."""
    stack, result = [recursion], None
    while True:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as finished:
            stack.pop()
            if not stack:
                return finished.value  # type: ignore[no-any-return]
            result = finished.value
