"""Pools of processes for independent runs."""

import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager

from common.errors import RunError, UsageError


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
        yield client.get_executor(pure=False)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=exit_with_parent, daemon=True).start()
