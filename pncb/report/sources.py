"""Which logs make up a report. Those that another run left behind do not."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from common.errors import UsageError
from pncb.demo.folder import last_run
from pncb.report.reading import LogFile, read
from pncb.report.records import StartedLine, StatsLine, UsedLine

#: A process logs its start among its first lines.
_OPENING_LINES = 20


def expand(paths: list[str]) -> list[LogFile]:
    """A folder stands for the logs in it, rotated ones included."""
    sources = []
    for path in paths:
        if not Path(path).is_dir():
            sources.append(LogFile(path))
        elif files := sorted(map(str, Path(path).glob("*.jsonl*"))):
            earlier = _of_earlier_runs(Path(path), files)
            sources += [LogFile(file, of_earlier_run=file in earlier) for file in files]
        else:
            raise UsageError(f"{path} holds no *.jsonl file")
    return sources


def _of_earlier_runs(folder: Path, files: list[str]) -> list[str]:
    """In the folder of a demo or a soak, each of whose runs has a `cell.run_dir` of its own."""
    last = last_run(folder)
    if last is None:
        return []
    earlier = [file for file in files if (dirs := _run_dirs(file)) and last.run_dir not in dirs]
    return earlier if len(earlier) < len(files) else []


def nodes_of_cell(basestation_lines: Iterable[UsedLine]) -> set[str] | None:
    """Those that the base station had in its settings, or heard. None if its log does not tell."""
    configured: set[str] = set()
    heard: set[str] = set()
    for line in basestation_lines:
        if isinstance(line, StartedLine):
            configured.update(name for key, name in line.listed.items() if key.endswith(".name"))
            configured.update(line.places)
        elif isinstance(line, StatsLine):
            heard.update(line.links, line.snr_db)
    return configured | heard if len(configured) > 1 else None


def _run_dirs(file: str) -> set[str]:
    """Those of its first start. An air that serves several cells starts in each."""
    records = (record for record, _ in islice(read(LogFile(file)), _OPENING_LINES))
    starts = [record for record in records if isinstance(record, StartedLine)]
    own = starts if starts and starts[0].cell is not None else starts[:1]
    return {folder for start in own if (folder := start.listed.get("cell.run_dir"))}
