"""Open a text file in whichever encoding it was saved."""

import codecs
import io
from pathlib import Path

from rdmlib._checks import TooLargeError

#: The largest table that is read, in bytes.
MAX_BYTES = 2_000_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
}


def open_text(path: Path, encoding: str | None) -> tuple[io.TextIOWrapper, bool]:
    """The file's text, and whether cp1252 had to be assumed. A byte-order mark always decides."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise TooLargeError(
            f"{path} has {size:,} bytes, above the limit of {MAX_BYTES:,}; keep only the columns "
            "and episodes that you need"
        )
    raw = path.read_bytes()
    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise ValueError(
                f"{path} is {kind}, not text; save it as CSV, or load it with pandas and pass "
                "the DataFrame"
            )
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(raw)
    for name in [stated] if stated else ["utf-8", "cp1252"]:
        try:
            raw.decode(name)
        except LookupError:
            raise ValueError(f"encoding is {name!r}, which is no text encoding") from None
        except UnicodeDecodeError as error:
            line = raw[: error.start].decode(name, "replace").count("\n") + 1
            problem = f"{path}, row {line}: the byte {raw[error.start]:#04x} is not valid in {name}"
        else:
            text = io.TextIOWrapper(io.BytesIO(raw), name, newline="")
            return text, not stated and name == "cp1252"
    advice = "the file may be cut short" if marked else "give the file's own encoding as encoding="
    raise ValueError(f"{problem}; {advice}")


def _unmarked_utf16(raw: bytes) -> str | None:
    """A table is mostly digits and separators, and in UTF-16 every other byte of those is zero."""
    even, odd = raw[0:400:2], raw[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None
