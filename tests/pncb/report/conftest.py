import csv

import pytest

from pncb.report.analysis import analyse
from pncb.report.reading import expand


class Reporter:
    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *contents):
        """The report on one file for each of the contents."""
        paths = [self.folder / f"{index}.log" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return analyse(expand(list(map(str, paths))), self.folder)

    def table(self, name):
        with (self.folder / f"{name}.csv").open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def columns(self, name, *keys):
        return [tuple(row[key] for key in keys) for row in self.table(name)]


@pytest.fixture
def report(tmp_path):
    return Reporter(tmp_path)
