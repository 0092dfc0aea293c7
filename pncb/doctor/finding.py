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


def describe(finding: Finding, check_width: int = 9) -> str:
    head = f"{finding.status:8} {finding.check:{check_width}}"
    line = f"{head} {finding.detail}"
    return f"{line}\n{'':{9 + check_width}} fix: {finding.remedy}" if finding.remedy else line
