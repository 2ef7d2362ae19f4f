"""Coupling files: one row a sample, one column a site or bond."""

import hashlib
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from .decode import LOOKALIKES, read_text

MAX_TEXT_BYTES = 1_000_000_000  # a .npy file is mapped instead of read, and has no limit
_VALUES_AT_A_TIME = 2**20

# A spreadsheet's #N/A or #DIV/0! is no comment: skipping its row would shift all later samples.
_COMMENT = re.compile(
    r"#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])(?<!##)|(?<![A-Z])(?<!/0)!|//|^\s*(?:%|```)|\s%\s"
)
_QUOTED = re.compile(r'"([^"]*)"')
_EXPONENT = re.compile(r"[dD]|\*\^")  # of Fortran, and of Mathematica
_PRECISION = re.compile(r"(?<=[\d.])``?[\d.]*")  # Mathematica's 0.5`20.
_LIKE_A_NUMBER = re.compile(r"[-+]?(?:[.,]?\d|(?:nan|inf|infinity)$)", re.IGNORECASE)
# What programs write where they have no number; Fortran fills a field that overflows with stars.
_NO_NUMBER = re.compile(
    r"[-+\d.eEdD]*\*[-+\d.eEdD*]*|[-?.]|\?+|#.*|err:\d+|[-+]?(?:[qs]?nan[qs]?(?:\(.*\))?|\u221e)"
    r"|<?n/?a>?|null|none|nil|missing|undefined|indeterminate|overflow|error",
    re.IGNORECASE,
)
_INDEX = re.compile(
    r"(?:samples?|index|idx|id|rows?|runs?|seeds?|reali[sz]ations?|no|nr|num|number|unnamed|i|n)"
    r"(?:[\W_]+(?:index|id|no|nr|number|0))?\W*|",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read_table(path: Path, samples: int, count: int) -> np.ndarray:
    """The first `samples` rows of a text or .npy file, each of `count` finite numbers."""
    is_npy = path.suffix.lower() == ".npy"
    table = _read_npy(path, samples, count) if is_npy else _read_rows(path, samples, count)
    if len(table) < samples:
        raise InputError(
            f"{path} has {len(table)} rows of numbers, and run.samples = {samples}: "
            "give one row for each sample"
        )
    return table


def table_digest(table: np.ndarray) -> str:
    """Of the numbers, so that it survives a change of encoding, separators or comments."""
    digest = hashlib.sha256()
    step = max(_VALUES_AT_A_TIME // table.shape[1], 1)
    for start in range(0, len(table), step):
        digest.update(np.ascontiguousarray(table[start : start + step], "<f8").data)
    return digest.hexdigest()


def _read_npy(path: Path, samples: int, count: int) -> np.ndarray:
    try:
        table = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path} is not a NumPy array of numbers: {error}") from error
    if table.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {table.dtype}: give real numbers")
    flat = table.shape == (count, 1) or (table.ndim == 1 and count in (1, table.size))
    rows = table.reshape(-1, count) if flat else table
    if rows.ndim != 2 or rows.shape[1] != count:
        raise InputError(f"{path} has shape {table.shape}: this chain needs (samples, {count})")
    rows = rows[:samples]
    step = max(_VALUES_AT_A_TIME // count, 1)
    for start in range(0, len(rows), step):
        for row, column in np.argwhere(~np.isfinite(rows[start : start + step]))[:1]:
            raise InputError(f"{path}: entry [{start + row}, {column}] is not a finite number")
    return rows


def _read_rows(path: Path, samples: int, count: int) -> np.ndarray:
    text = read_text(path, MAX_TEXT_BYTES).translate(LOOKALIKES)
    rows: list[np.ndarray] = []
    start = ""  # the place of the first row
    numbered = False  # whether that row could be a header of column numbers
    index = None  # the column that the header names as an index
    doubtful = ""  # the place of a 1,234, until another number shows that commas are decimal
    decimal_commas = False
    above: list[tuple[str, list[str]]] = []  # the places and fields of the lines over the data
    plain_start = True  # while each row starts with a bare whole number
    for number, line in enumerate(text.split("\n"), start=1):
        fields = _fields(line, count)
        place = f"{path}, line {number}"
        if not fields:
            continue
        if not rows and _is_heading(fields, count):
            above.append((place, fields))
            continue
        if not rows:
            start, index = place, _index_column(above, len(fields), count)
            numbered = count > 1 and len(fields) > 1 and _counts_columns(fields)
        plain_start = plain_start and fields[0].isdigit()
        values = _numbers(fields, place)
        if rows and len(values) != len(rows[0]):
            fits = len(rows[0]) - (index is not None) == count
            where, found = (place, values) if fits else (start, rows[0])
            raise _wrong_width(where, len(found) - (index is not None), count)
        if "," in line and not decimal_commas:
            with_comma = [field for field in fields if "," in field]
            decimal_commas = not all(map(_THOUSANDS.fullmatch, with_comma))
            doubtful = doubtful or (f"{place}: '{with_comma[0]}'" if with_comma else "")
        rows.append(values)
        # Further rows serve no sample, but may settle a doubt about these, or about the layout.
        needed = samples if len(values) - (index is not None) == count else count
        if len(rows) > needed and (decimal_commas or not doubtful):
            break
    if doubtful and not decimal_commas:
        raise InputError(f"{doubtful} may hold a decimal comma or a thousands mark: use a point")
    if numbered and len(rows) > 1 and (rows[1] % 1).any():
        raise InputError(
            f"{start} may be column numbers or a sample: start it with # if it is a header, "
            "or write its numbers with decimals"
        )
    table = np.array(rows) if rows else np.empty((0, count))
    if index is not None:
        table = _without_index(table, index, path)
    elif not (above and len(_numbered(above[-1][1])) == count) and _counts_rows(table, plain_start):
        raise InputError(
            f"{path}: the first column counts the rows, like an index: remove it, or if it is a "
            "coupling, head the columns J1, J2, ..."
        )
    if table.shape == (count, 1) and count > 1:
        return table.T  # one sample, as np.savetxt writes a vector
    if table.shape[1] != count:
        raise _wrong_width(start, table.shape[1], count, transposed=len(table) == count)
    return table[:samples]


def _wrong_width(place: str, width: int, count: int, transposed: bool = False) -> InputError:
    hint = "; if each column is a sample, transpose the table" if transposed else ""
    if width == 1:
        hint = f", or one sample alone as a column of {count}"
    return InputError(f"{place} has {width} values: this chain needs {count} a row{hint}")


def _without_index(table: np.ndarray, column: int, path: Path) -> np.ndarray:
    """Samples are taken by position, so an index must say the same."""
    if table[0, column] not in (0, 1) or (np.diff(table[:, column]) != 1).any():
        raise InputError(
            f"{path}: column {column + 1} is an index, and does not count the rows from 0 or 1: "
            "sort the rows by it, or remove it"
        )
    return np.delete(table, column, axis=1)


def _fields(line: str, count: int) -> list[str]:
    """A line's values. A comma separates them only where nothing else does."""
    line = _COMMENT.split(line, maxsplit=1)[0].strip(" ")
    if line.lstrip(",").lstrip().startswith(("{", "[")):  # a row of a nested list
        line = line.strip("{}[],; \t")
    if '"' in line:  # a quoted comma is a decimal one, so the others give way to semicolons
        pieces = _QUOTED.split(line)
        pieces[::2] = [re.sub(r"^ +$|,", ";", piece) for piece in pieces[::2]]
        line = "".join(pieces)
    if ";" in line:
        fields = line.split(";")
    elif "," in line and (re.search(r",\s|\s,|,$", line) or len(line.split()) == 1):
        fields = line.split(",")
    elif ("\t\t" in line and len(line.split()) != count) or _is_frame_header(line.split("\t")):
        fields = line.split("\t")
    else:
        return line.split()
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _is_heading(fields: list[str], count: int) -> bool:
    """Whether this is a title or header. A mistyped first row must not pass for one."""
    if _is_frame_header(fields):
        return True
    if len(fields) == count and any(map(_LIKE_A_NUMBER.match, fields)):
        return False
    words = re.split(r"[\s,;]+", " ".join(fields).strip())
    numeric = [bool(_LIKE_A_NUMBER.match(word)) for word in words]
    return not numeric[0] and (sum(numeric) < max(count - 1, 2))


def _is_frame_header(fields: list[str]) -> bool:
    """The name of an index, often empty, and then the columns 0, 1, 2, ..., as pandas writes."""
    return (
        len(fields) > 1
        and bool(_INDEX.fullmatch(fields[0]))
        and _counts_columns([f"{_number(field):g}" for field in fields[1:]])
    )


def _index_column(lines: list[tuple[str, list[str]]], width: int, count: int) -> int | None:
    """Check the lines over the data, and find the column that they name as an index.

    Skipping a row of data would shift the samples, and reading an index, the sites.
    """
    blank = [all(_NO_NUMBER.fullmatch(f) or _LIKE_A_NUMBER.match(f) for f in fs) for _, fs in lines]
    # Lines of stars above a title, and the same below it, are its frame.
    title = max((i for i in range(len(lines)) if not blank[i]), default=-1)
    for place, fields in lines[title + 1 :]:
        if fields not in [frame for _, frame in lines[: title + 1]]:
            _numbers(fields, place)
    found = None
    for place, fields in lines:
        others = [field for field in fields if not _INDEX.fullmatch(field)]
        # Columns are taken by position. J1, J10, J2 from an alphabetical sort would be misread.
        if (numbers := _numbered(others)) != sorted(numbers):
            raise InputError(
                f"{place}: the header's numbers are out of order; sort the columns by site"
            )
        if len(fields) != width or not 0 < len(others) < width:
            continue
        column = next(i for i, field in enumerate(fields) if field not in others)
        if len(others) == width - 1 and len(others) in (1, count):
            found = column
        elif numbers or _is_frame_header(fields):
            raise InputError(
                f"{place}: the column '{fields[column]}' is an index, which leaves {len(others)} "
                f"couplings a row: this chain needs {count}"
            )
    return found


def _numbered(header: list[str]) -> list[int]:
    """The numbers of a header like J1, J2, J3; none for any other."""
    named = [re.fullmatch(r"(\D+)(\d{1,9})\W?", field) for field in header]
    found = [(match[1], int(match[2])) for match in named if match]
    return [n for _, n in found] if len(found) == len(header) and len(dict(found)) == 1 else []


def _counts_rows(table: np.ndarray, plain_start: bool) -> bool:
    """Whether the first column alone runs 0, 1, 2, ... or 1, 2, 3, ..."""
    if len(table) < 2 or table.shape[1] < 2 or table[0, 0] not in (0, 1):
        return False
    counting = (np.diff(table, axis=0) == 1).all(axis=0)
    stands_out = len(table) > 2 or (plain_start and (table % 1).any())
    return bool(counting[0] and not counting[1:].any() and stands_out)


def _counts_columns(fields: list[str]) -> bool:
    return any(fields == [str(i + first) for i in range(len(fields))] for first in (0, 1))


def _numbers(fields: list[str], place: str) -> np.ndarray:
    try:
        values = np.array(list(map(float, fields)))
    except ValueError:
        values = np.array(list(map(_number, fields)))
    for column in np.flatnonzero(~np.isfinite(values))[:1]:
        what = (
            f"'{fields[column][:40]}' is not a finite number"
            if fields[column]
            else "the cell is empty"
        )
        raise InputError(f"{place}, value {column + 1}: {what} (a comment line starts with #)")
    return values


def _number(field: str) -> float:
    try:
        return float(_EXPONENT.sub("e", _PRECISION.sub("", field)).replace(",", "."))
    except ValueError:
        return np.nan
