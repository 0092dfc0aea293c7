"""Text that several commands read or print."""

import codecs

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TELLING_BYTES = 4096


def wide_encoding(data: bytes) -> str | None:
    """UTF-16, as PowerShell and spreadsheets write it, or UTF-32, if the first bytes show that."""
    for mark, encoding in _WIDE_MARKS.items():
        if data.startswith(mark):
            return encoding
    # ASCII has a zero in every other byte. Zeros in both are no sign: a rotated log starts so.
    head = data[:_TELLING_BYTES]
    excess_zeros = head[::2].count(0) - head[1::2].count(0)
    if abs(excess_zeros) > max(len(head) / 4, 1):
        return "utf-16-be" if excess_zeros > 0 else "utf-16-le"
    return None


def counted(count: int, noun: str) -> str:
    """As in "1 burst" and "1,200 bursts"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
