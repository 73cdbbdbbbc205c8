"""Turn a file's bytes into text, whatever its encoding and line ending."""

import codecs
import re

from senspy_bayes.errors import DataError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def decode(raw: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    r"""Return the text, with `\n` line endings and no byte-order marks, and notes.

    >>> decode("crème\r\n".encode("utf-16"), "panel.csv", None)
    ('crème\n', [])
    """
    notes = []
    encoding = encoding or _wide_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except ValueError:
        if encoding:
            raise DataError(
                f"{name} is not valid {encoding} text. Give its real `encoding`, "
                "or save it again as CSV UTF-8."
            ) from None
        # Byte by byte, since joined files can hold both encodings.
        text = raw.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
        notes.append(f"{name} was read as Windows-1252. If accents look wrong, give `encoding`.")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text or re.search(r"[\x01-\x08\ud800-\udfff]", text[:4096]):
        raise DataError(f"{name} is not a text file or a workbook. Save the table as CSV or .xlsx.")
    text = text.replace("\ufeff", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, notes


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:4096:2], raw[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 10:
            return encoding
    return None
