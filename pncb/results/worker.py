"""A worker process. It runs each call that comes through its connection, and answers it."""

import os
import pickle
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from queue import SimpleQueue

from common.errors import RunError, UsageError


def serve(connection: Connection) -> None:
    calls = SimpleQueue[bytes]()

    def receive() -> None:
        """In a thread of its own, so that even a busy worker never outlives its parent."""
        try:
            while True:
                calls.put(connection.recv_bytes())
        finally:
            os._exit(0)

    threading.Thread(target=receive, daemon=True).start()
    while True:
        connection.send(_answer(calls.get()))


def _answer(call: bytes) -> tuple[object, Exception | None]:
    """The result, or the error. Any error but ours is a bug, and may not survive pickling."""
    try:
        return pickle.loads(call)(), None
    except (UsageError, RunError, OSError) as error:
        return None, error
    except Exception:
        return None, RuntimeError(f"in a worker:\n{traceback.format_exc()}")


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])))
