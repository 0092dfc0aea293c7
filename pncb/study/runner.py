"""From a study to its tasks, and from their results to its tables."""

import importlib
from typing import cast

import numpy as np

from pncb.compare.comparison import comparisons_of, tasks_of
from pncb.results.rows import Row
from pncb.results.runner import Task
from pncb.study.study import CellStudy, Study, StudySettings, Tables


def load_study(module: str) -> Study | CellStudy:
    return cast(Study | CellStudy, importlib.import_module(module))


def study_tasks(module: str, settings: StudySettings) -> list[Task]:
    study = load_study(module)
    if isinstance(study, CellStudy):
        return tasks_of(study.points(settings))
    return [
        Task(_measure, (module, settings, index, task), settings.config)
        for index, task in enumerate(study.tasks(settings))
    ]


def study_tables(module: str, settings: StudySettings, results: list[Row]) -> Tables:
    study = load_study(module)
    if isinstance(study, CellStudy):
        return study.tabulate(settings, comparisons_of(study.points(settings), results))
    merged = [task | result for task, result in zip(study.tasks(settings), results, strict=True)]
    return study.tabulate(settings, merged)


def _measure(module: str, settings: StudySettings, index: int, task: Row) -> Row:
    rng = np.random.default_rng([index, settings.seed])
    return cast(Study, load_study(module)).measure(settings, task, rng)
