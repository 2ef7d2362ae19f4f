"""From the text of a job file, and of `--set`, to plain tables."""

import re
import sys
from pathlib import Path
from typing import Any

from ..errors import InputError
from .decode import LOOKALIKES, read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_JOB_BYTES = 16_000_000

_QUOTED_OR_COMMENT = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[\u201c\u201e][^\n]*?[\u201c\u201d]|\u2018[^\n]*?\u2019|\#.*)"""
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_LOOSE_NUMBER = re.compile(r"(?<![\w.])(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eEdD]([-+]?\d+))?(?![\w.])")
_LIST_WITHOUT_COMMAS = re.compile(rf"\[\s*({_NUMBER}(?:[\s;]+{_NUMBER})+)[\s;]*\]")
_BOOLEAN = re.compile(r"\b(?:true|false)\b", re.IGNORECASE)
_TITLE = re.compile(r"\A(?:[^\[=\n]*\n)+(?=\s*\[)")


def read_job(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_JOB_BYTES)
    try:
        return _parse(_TITLE.sub(lambda title: "\n" * title[0].count("\n"), text))
    except ValueError as error:
        lines = text.rstrip().split("\n")
        cause, _, place = str(error).partition(" (at ")
        stated = re.match(r"line (\d+)", place)
        number = min(int(stated[1]), len(lines)) if stated else len(lines)
        line = lines[number - 1].strip()
        raise InputError(f"{path}, line {number}: {cause}{_hint(line)}\n  {line[:200]}") from None


def parse_override(assignment: str) -> tuple[str, str, Any]:
    """The table, key and value of "run.samples=50". A bare word is text."""
    target, equals, text = assignment.partition("=")
    table, dot, key = target.strip().partition(".")
    if not (equals and dot and key and text.strip()):
        raise InputError(f"--set {assignment}: give TABLE.KEY=VALUE, as in run.samples=50")
    try:
        return table, key, _parse(f"value = {text}")["value"]
    except ValueError:
        if text.lstrip()[0] in "[{\"'":
            raise InputError(
                f"--set {assignment}: write the value as in a job file, and put the whole "
                "assignment in single quotes, so that the shell keeps any double ones"
            ) from None
        return table, key, text.strip()


def _parse(text: str) -> dict[str, Any]:
    """TOML, and a few spellings that it lacks and that can mean only one thing."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            pieces = _QUOTED_OR_COMMENT.split(text)
            pieces[::2] = map(_standard_code, pieces[::2])
            pieces[1::2] = map(_standard_quotes, pieces[1::2])
            return tomllib.loads("".join(pieces))
    except RecursionError:
        raise ValueError("Brackets are nested too deeply") from None


def _standard_code(code: str) -> str:
    code = code.translate(LOOKALIKES)
    code = _LIST_WITHOUT_COMMAS.sub(
        lambda found: (
            "[" + re.sub(r"[\s;]+", lambda gap: "," + "\n" * gap[0].count("\n"), found[1]) + "]"
        ),
        code,
    )
    code = _LOOSE_NUMBER.sub(_standard_number, code)
    return _BOOLEAN.sub(lambda found: found[0].lower(), code)


def _standard_number(found: re.Match[str]) -> str:
    """1.0D-4, .5 and 5. as TOML spells them."""
    whole, fraction, exponent = found.groups()
    if fraction is None and exponent is None:
        return whole
    return f"{whole or 0}.{fraction or 0}e{exponent or 0}"


def _standard_quotes(piece: str) -> str:
    if piece[0] == "#":
        return "#"
    return piece if piece[0] in "\"'" else f"'{piece[1:-1]}'"


def _hint(line: str) -> str:
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "; write decimals with a point, and a scan in square brackets"
    if re.search(r"=\s*[A-Za-z]", line.partition("#")[0].rpartition("{")[2]):
        return '; put text in quotes, as in name = "ising"'
    if "\\" in line:
        return "; write paths with forward slashes"
    return ""
