"""A setting's value as TOML would give it, from a flag's text or from a script's own types."""

import os
import re
from collections.abc import Mapping
from typing import Any

from common.config.text import parse_toml

#: In order, from what an f-string makes of tuples, paths and NumPy's values, to TOML.
_PYTHON_SPELLINGS = (
    (r"\b(?:np\.\w+|PosixPath)\(('[^']*'|[^()]*)\)", r"\1"),  # np.float64(1.5)
    (r"(?s)\Aarray\((.*?)(?:,\s*dtype=[^()]*)?\)\Z", r"\1"),  # array([1, 2], dtype=int32)
)
#: And outside quotes.
_PYTHON_PUNCTUATION = (
    (r"\(", "["),
    (r"\)", "]"),
    (r"\b(?:np\.)?True_?\b", "true"),
    (r"\b(?:np\.)?False_?\b", "false"),
    (r"(?<=\d)\.(?!\d)", ".0"),  # 800. and 1.e+03
    (r"(?<=[\d\]])\s+(?=[-\d\[])", ","),  # [800   0]
)
#: Longer text is left as it is, which bounds the time that the patterns take.
_MAX_PYTHON_CHARACTERS = 4096


def parse_value(text: str) -> Any:
    """TOML, or Python's spelling of the same, or else a bare word. No text gives None."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except ValueError:
        pass
    if text.startswith(("[", "(", "np.", "array(")) and len(text) <= _MAX_PYTHON_CHARACTERS:
        try:
            return parse_toml(f"value = {_as_toml(text)}")["value"]
        except ValueError:
            pass
    return text or None


def plain(value: Any) -> Any:
    """A copy with no tuples, paths or NumPy values, and no keys whose value is None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_toml(text: str) -> str:
    for pattern, replacement in _PYTHON_SPELLINGS:
        text = re.sub(pattern, replacement, text)
    parts = re.split(r"""('[^']*'|"[^"]*")""", text)
    for n in range(0, len(parts), 2):
        for pattern, replacement in _PYTHON_PUNCTUATION:
            parts[n] = re.sub(pattern, replacement, parts[n])
        if 0 < n < len(parts) - 1 and parts[n].isspace():  # ['rmud' 'sic']
            parts[n] = ","
    return "".join(parts)
