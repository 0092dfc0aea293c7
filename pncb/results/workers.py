"""Pools of processes for independent runs."""

import importlib
import multiprocessing
import os
import pkgutil
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from common.errors import RunError, UsageError

#: Resolving this name imports what a task needs, the compiled kernels included.
_PROBE = "pncb.study.runner:__name__"


@contextmanager
def local_workers(count: int | None) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(count, context, initializer=_start_worker)
    try:
        yield pool
    except BrokenExecutor:
        raise RunError("a worker died; run the same command again") from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_workers(address: str) -> Iterator[Executor]:
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise UsageError("--dask needs the extra: pip install '.[dask]'") from None
    try:
        client = distributed.Client(address)
    except ValueError as error:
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


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=exit_with_parent, daemon=True).start()
