"""Compiles the small C harnesses beside this file. Peers are not dependencies of the product."""

import ctypes
import functools
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import RunError


class MissingPeerError(RunError):
    """A harness could not be built. The message names the Debian package that it needs."""


@functools.cache
def load_harness(name: str, package: str, *libraries: str) -> ctypes.CDLL:
    """Build and load `name`.c, which needs the Debian `package` and links to `libraries`."""
    source = Path(__file__).with_name(f"{name}.c")
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, f"{name}.so")
        command = [*compiler, "-O3", "-shared", "-fPIC", str(source), "-o", str(built)]
        command += [f"-l{library}" for library in libraries]
        try:
            subprocess.run(command, check=True, capture_output=True, text=True)
            return ctypes.CDLL(str(built))
        except subprocess.CalledProcessError as error:
            cause = next((line for line in error.stderr.splitlines() if "error" in line), "")
            advice = f"install Debian's {package} ({cause.rpartition('error:')[2].strip()})"
        except OSError as error:
            advice = f"install Debian's build-essential ({error})"
    raise MissingPeerError(f"Cannot measure {name}: {advice}")


def bind(function: Any, *arguments: object) -> Callable[[], Any]:
    """A call of a harness's function, with its arrays converted now and not while it is timed."""
    converted = [
        argument.ctypes.data_as(ctypes.c_void_p) if isinstance(argument, np.ndarray) else argument
        for argument in arguments
    ]
    return functools.partial(function, *converted)
