import csv
from contextlib import ExitStack

import pytest

from pncb.report.analysis import LogAnalysis
from pncb.report.sources import expand
from pncb.report.store import temporary_database


class Reporter:
    def __init__(self, folder):
        self.folder, self.stack = folder, ExitStack()

    def __call__(self, *contents):
        """The analysis of one file for each of the contents. Its tables last until the next."""
        self.stack.close()
        paths = [self.folder / f"{index}.log" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        database = self.stack.enter_context(temporary_database())
        analysis = LogAnalysis(expand(list(map(str, paths))), database)
        analysis.write_csv(self.folder)
        return analysis

    def table(self, name):
        with (self.folder / f"{name}.csv").open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def columns(self, name, *keys):
        return [tuple(row[key] for key in keys) for row in self.table(name)]


@pytest.fixture
def report(tmp_path):
    reporter = Reporter(tmp_path)
    with reporter.stack:
        yield reporter
