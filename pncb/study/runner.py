"""Runs a study's tasks on a pool of workers, keeping each result so that a run can resume."""

import functools
import hashlib
import importlib
import json
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import cast

import numpy as np
from rich.console import Console
from rich.progress import track

from common.config.plugins import load_plugins
from pncb.results.provenance import plugin_digests
from pncb.results.rows import Row
from pncb.study.study import Study, StudySettings

_PACKAGES = ("basestation", "c_kernels", "common", "pncb", "relayd", "ue")


def load_study(module: str) -> Study:
    return cast(Study, importlib.import_module(module))


def checkpoint_path(folder: Path, module: str, settings: StudySettings) -> Path:
    """Named after the settings and the code, so that a run never resumes another's results."""
    plugins = plugin_digests(settings.config)
    key = hashlib.sha256(repr((module, settings, _source_digest(), plugins)).encode()).hexdigest()
    return folder / f".{module.rpartition('.')[2]}-{key[:16]}.partial"


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted((Path(__file__).parents[2] / package).rglob("*")):
            if path.suffix in (".py", ".c", ".h", ".json"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def run_tasks(
    module: str, settings: StudySettings, workers: Executor, checkpoint: Path
) -> list[Row]:
    """Each task merged with its result, in the study's order."""
    tasks = load_study(module).tasks(settings)
    done = _read_checkpoint(checkpoint)
    console = Console(stderr=True)
    title = module.rpartition(".")[2].replace("_", "-")
    if done:
        console.print(f"{title}: resuming, with {len(done)} of {len(tasks)} tasks done")
    pending = [
        workers.submit(_measure, module, settings, index, task)
        for index, task in enumerate(tasks)
        if index not in done
    ]
    for future in track(as_completed(pending), f"{title:<16}", len(pending), console=console):
        done.update([json.loads(future.result())])
        with checkpoint.open("a") as file:
            # The newline comes first, to end a line that a killed run left unfinished.
            file.write("\n" + future.result())
    return [task | done[index] for index, task in enumerate(tasks)]


def _measure(module: str, settings: StudySettings, index: int, task: Row) -> str:
    load_plugins(settings.config.cell.plugins)  # A worker has read no cell file.
    rng = np.random.default_rng([index, settings.seed])
    result = load_study(module).measure(settings, task, rng)
    return json.dumps([index, result], default=lambda array: array.tolist())


def _read_checkpoint(path: Path) -> dict[int, Row]:
    done = {}
    for line in path.read_bytes().splitlines() if path.exists() else []:
        try:
            index, result = json.loads(line)
        except ValueError:
            continue
        done[index] = result
    return done
