"""The two ways in which a command fails, and the exit status of each."""

import sys
from collections.abc import Callable
from typing import Any

from common.notices import as_lines


class _Picklable(Exception):
    """Python unpickles an error by calling its class with its message. That fails for a class that
    takes other arguments, and a pool of processes then waits for ever."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self.args), vars(self)


def _rebuilt(kind: type[Exception], args: tuple[Any, ...]) -> Exception:
    return kind.__new__(kind, *args)


class UsageError(_Picklable):
    """Bad usage, configuration or input: exit status 2. The message names the cause."""


class RunError(_Picklable):
    """The input was fine but the run failed: exit status 1."""


def exit_status(program: str, run: Callable[[], int]) -> int:
    """Run a command, and turn its failure into one line on standard error."""
    try:
        _check_kernels()
        with as_lines(program):
            return run()
    except (UsageError, RunError, OSError) as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        print(f"{program}: interrupted", file=sys.stderr)
        return 1


def _check_kernels() -> None:
    """Commands that never use the kernels should not wait for NumPy to load."""
    if native := sys.modules.get("c_kernels.native"):
        try:
            native.kernels.check()
        except ValueError as error:
            raise UsageError(str(error)) from None
