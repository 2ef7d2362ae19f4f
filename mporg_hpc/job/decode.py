"""Text as editors and spreadsheets save it."""

import codecs
from pathlib import Path

from ..errors import InputError
from ..text import describe_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"\x89HDF": "an HDF5 file",
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "a NumPy array",
}
# What word processors and web pages put in place of the space and the minus sign.
LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "\u2212": "-", "\u2013": "-"}
    | {"\u200b": None, "\ufeff": None}
)


def read_text(path: Path, limit: int) -> str:
    """A file of at most `limit` bytes, in any common encoding, with line feeds for line ends."""
    try:
        with open(path, "rb") as stream:
            size = path.stat().st_size  # 0 for a pipe, whose read must be bounded
            data = b"" if size > limit else stream.read(-1 if size else limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is larger than the limit of {describe_size(limit)} for this text")
    for magic, kind in _BINARY.items():
        if data.startswith(magic):
            raise InputError(f"{path} is {kind}: give a plain text file")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding}: save it as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{path} holds binary data: give a plain text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero bytes of its ASCII characters.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess of the code page changes no value.
        return data.decode("cp1252", errors="replace")
