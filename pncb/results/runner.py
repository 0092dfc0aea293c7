"""Runs independent tasks on workers, and keeps each result so that a run can resume."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import Progress

from common.config.schema import Config
from pncb.results.plugins import PackedPlugins, packed_plugins
from pncb.results.provenance import code_digest, input_stamps, plugin_digests
from pncb.results.rows import Row

#: Takes the number of tasks that are done, and of all.
OnProgress = Callable[[int, int], None]


class Task(NamedTuple):
    """The call `function(*arguments)`, which returns JSON values or NumPy arrays."""

    function: Callable[..., Row]
    #: Their `repr` must say all about them.
    arguments: tuple[Any, ...]
    #: The cell whose plug-ins and files it needs.
    config: Config


def checkpoint_path(folder: Path, name: str, tasks: Sequence[Task]) -> Path:
    """Named after the tasks and all that they read, so that a run never resumes another's."""
    digest = hashlib.sha256(code_digest().encode())
    for task in tasks:
        digest.update(repr((task.function.__qualname__, task.arguments)).encode())
    for config in dict.fromkeys(task.config for task in tasks):
        inputs = plugin_digests(config), packed_plugins(config), input_stamps(config)
        digest.update(repr(inputs).encode())
    return folder / f".{name}-{digest.hexdigest()[:16]}.partial"


def run_tasks(
    tasks: Sequence[Task],
    workers: Executor | None,
    checkpoint: Path | None = None,
    on_progress: OnProgress = lambda done, total: None,
) -> list[Row]:
    """The results in the tasks' order, with arrays as lists. Without `workers` they run here.

    The caller removes the checkpoint, once the results are safe.
    """
    checkpoint = checkpoint or Path(os.devnull)
    done = _read_checkpoint(checkpoint)
    plugins = {config: packed_plugins(config) for config in {task.config for task in tasks}}
    calls = [(n, task, plugins[task.config]) for n, task in enumerate(tasks) if n not in done]
    on_progress(len(done), len(tasks))
    if workers:
        futures = [workers.submit(_run, *call) for call in calls]
        lines = (future.result() for future in as_completed(futures))
    else:
        lines = (_run(*call) for call in calls)
    for line in lines:
        done.update([json.loads(line)])
        with checkpoint.open("a") as file:
            # The newline comes first, to end a line that a killed run left unfinished.
            file.write("\n" + line)
        on_progress(len(done), len(tasks))
    return [done[index] for index in range(len(tasks))]


@contextmanager
def progress_shown(title: str) -> Iterator[OnProgress]:
    """On standard error: a bar, or where that is no terminal, a line for each tenth."""
    console = Console(stderr=True, force_jupyter=False)
    has_begun = False
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        row = bar.add_task(title)

        def show(done: int, total: int) -> None:
            nonlocal has_begun
            bar.update(row, completed=done, total=total)
            if done and not has_begun:
                console.print(f"{title}: resuming, with {done} of {total} runs done")
            elif done and not console.is_terminal and 10 * done // total > 10 * (done - 1) // total:
                console.print(f"{title}: {done} of {total} runs done")
            has_begun = True

        yield show


def _run(index: int, task: Task, plugins: PackedPlugins) -> str:
    plugins.install()
    result = task.function(*task.arguments)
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
