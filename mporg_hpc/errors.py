"""The two kinds of error that the package raises on purpose."""

import difflib
import re
import traceback
from collections.abc import Iterable
from pathlib import Path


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


def located(error: BaseException) -> str:
    """An error in a user's code, with the last line of that code that it passed through."""
    passed = traceback.extract_tb(error.__traceback__)
    frames = [f for f in passed if Path(__file__).parent not in Path(f.filename).parents]
    frames = [f for f in frames if not f.filename.startswith("<frozen")]
    own = [f for f in frames if not re.search(r"(site|dist)-packages|lib\w*/python3", f.filename)]
    lines = [(frame.filename, frame.lineno) for frame in own or frames[:1]]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        lines, cause = [(error.filename, error.lineno)], error.msg
    place = " ({}, line {})".format(*lines[-1]) if lines else ""
    return f"{type(error).__name__}: {cause}{place}"


def defined_at(function: object) -> str:
    """The file and line of a user's function, in brackets; empty if it has none."""
    code = getattr(function, "__code__", None)
    return f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
