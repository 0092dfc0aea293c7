"""The result of one check."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    check: str
    status: Literal["ok", "warning", "failed"]
    detail: str
    remedy: str | None = None


def fault(check: str, detail: str, remedy: str, *, matters: bool = True) -> Finding:
    """A lack that the node in question can do without is only a warning."""
    return Finding(check, "failed" if matters else "warning", detail, remedy)
