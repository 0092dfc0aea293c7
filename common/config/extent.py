"""Bounds on TOML text, checked before it is parsed.

tomllib's time and memory grow with the square of a dotted key's parts, it recurses into each
bracket, and each table costs it a kilobyte.
"""

import re

#: Of a key's parts, and of brackets. No setting needs more than 5.
MAX_DEPTH = 16
#: A cell of 64 nodes with every link set by hand has about 30,000.
MAX_MARKS = 100_000
#: Python refuses to print an integer that is a few times as long.
MAX_WORD_CHARACTERS = 1000

# A string that is never closed matches too, or each quote in it would start another search.
_STRING_OR_COMMENT = re.compile(
    r"""
      "{3} [^"\\]* (?: (?: \\. | "(?!"") ) [^"\\]* )* "{0,5}
    | '{3} .*? (?: '{3,5} | \Z )
    | " [^"\\\n]* (?: \\. [^"\\\n]* )* "?
    | ' [^'\n]* '?
    | \# [^\n]*
    """,
    re.VERBOSE | re.DOTALL,
)


def check_extent(text: str) -> None:
    """Raise ValueError for text that is far deeper or larger than any cell's."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if sum(map(bare.count, ".=,[{")) > MAX_MARKS:
        raise ValueError("there are too many keys and values")
    depth = 0
    for found in re.finditer(r"[][{}]|[^][{}=,\n]+", bare):
        piece = found[0]
        if piece in ("[", "{"):
            depth += 1
        elif piece in ("]", "}"):
            depth -= 1
        if excess := _excess(piece, depth):
            line = 1 + bare.count("\n", 0, found.start())
            raise ValueError(f"{excess} (at line {line})")


def _excess(piece: str, depth: int) -> str | None:
    if depth > MAX_DEPTH:
        return "values are nested too deeply"
    if piece.count(".") >= MAX_DEPTH:
        return f"a key has over {MAX_DEPTH} parts"
    if len(piece.strip()) > MAX_WORD_CHARACTERS:
        return "a key or a number is too long"
    return None
