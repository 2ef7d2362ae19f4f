"""The two kinds of error that the package raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The request is wrong. The message names the key and the fix."""


class NumericalError(RuntimeError):
    """A solver failed on one sample. Other samples may still succeed."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if close:
        return f"did you mean '{by_lower[close[0]]}'?"
    return "choose from " + ", ".join(by_lower.values())
