"""Pools of processes for independent runs."""

import argparse
import importlib
import multiprocessing
import os
import pickle
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from common.errors import RunError, UsageError
from pncb.results.arguments import at_least

T = TypeVar("T")

#: Resolving this name imports what a task needs, the compiled kernels included.
_PROBE = "pncb.study.runner:__name__"
_STANDARD_ERROR = 2


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=at_least(1), help="processes; default: one a core")
    where.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler's cluster")


@contextmanager
def local_workers(count: int | None) -> Iterator[Executor]:
    """On leaving, whatever is unfinished is dropped at once."""
    pool = _Processes(count or _usable_cores())
    try:
        yield pool
    finally:
        pool.kill()


@contextmanager
def dask_workers(address: str) -> Iterator[Executor]:
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise UsageError("--dask needs the extra: pip install '.[dask]'") from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise UsageError(f"--dask {address}: {error}") from None
    with client:
        _check_cluster(client, address)
        try:
            yield client.get_executor(pure=False)
        except (distributed.KilledWorker, CancelledError):
            raise RunError(
                f"--dask {address}: a worker or the scheduler died; run the same command again"
            ) from None


def _check_cluster(client: Any, address: str) -> None:
    """The scheduler unpacks each task too, so it needs our code as the workers do."""
    for where, run in (("the scheduler", client.run_on_scheduler), ("a worker", client.run)):
        try:
            run(pkgutil.resolve_name, _PROBE)
        except (ImportError, AttributeError) as error:
            raise UsageError(
                f"--dask {address}: {where} cannot import pncb ({error}): install the same pncb "
                "on the scheduler and on every worker"
            ) from None


def _usable_cores() -> int:
    """A batch job may be given only some of its host's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Processes(ThreadPoolExecutor):
    """Each thread hands its calls to a process of its own, which it starts when first needed.

    multiprocessing's pools run the caller's script again in every worker, and neither they nor
    joblib's can be started from a worker of another pool.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._by_thread: dict[int, _Worker] = {}
        self._lock, self._is_killed = threading.Lock(), False

    def submit(self, function: Callable[..., T], /, *args: Any, **options: Any) -> Future[T]:
        return super().submit(self._call, partial(function, *args, **options))

    def kill(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._is_killed = True
        for worker in self._by_thread.values():
            worker.process.kill()
            worker.process.wait()
        self.shutdown()
        for worker in self._by_thread.values():
            worker.connection.close()

    def _call(self, call: Callable[[], T]) -> T:
        thread = threading.get_ident()
        with self._lock:
            if self._is_killed:
                raise CancelledError
            if thread not in self._by_thread:
                self._by_thread[thread] = _Worker()
        return self._by_thread[thread].run(call)


class _Worker:
    def __init__(self) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "pncb.results.worker", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,  # Ctrl-C is for the parent.
            )

    def run(self, call: Callable[[], T]) -> T:
        result: T
        try:
            self.connection.send_bytes(pickle.dumps(call))
            result, error = self.connection.recv()
        except (EOFError, OSError):
            raise RunError("a worker died; run the same command again") from None
        if error:
            raise error
        return result
