"""Runs Python on the system's `uhd` and numpy, with the software USRP loaded and no network."""

import fcntl
import hashlib
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from tests.lab import OFFLINE, ROOT, require, works

SYSTEM_PYTHON = "/usr/bin/python3"
SOURCE = Path(__file__).with_name("soft_usrp_module")
INSTALL = "the USRP tests need `apt install python3-uhd libuhd-dev libboost-dev g++`"


@cache
def system_package(name):
    """Its folder, found without loading it."""
    script = (
        f"import importlib.util as u; print(u.find_spec({name!r}).submodule_search_locations[0])"
    )
    require(works(SYSTEM_PYTHON, "-I", "-c", script), INSTALL)
    return Path(subprocess.check_output([SYSTEM_PYTHON, "-I", "-c", script], text=True).strip())


def require_system_abi():
    """The system's Python borrows this one's kernels and packages."""
    same = f"import sys; assert sys.implementation.cache_tag == {sys.implementation.cache_tag!r}"
    require(
        works(SYSTEM_PYTHON, "-c", same),
        f"the USRP tests need the system's Python version: make clean test PYTHON={SYSTEM_PYTHON}",
    )
    require(works(*OFFLINE, "true"), "the USRP tests need root, or user namespaces, for `unshare`")


@cache
def uhd_python():
    """The start of a command line."""
    (binding,) = system_package("uhd").glob("libpyuhd*.so")
    require_system_abi()
    sources = [path.read_bytes() for path in sorted(SOURCE.iterdir())]
    digest = hashlib.sha256(b"".join(sources) + b"%d" % binding.stat().st_mtime_ns).hexdigest()
    build = ROOT / "build" / f"soft-usrp-{digest[:12]}"
    (build / "modules").mkdir(parents=True, exist_ok=True)
    with (build / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (build / "modules" / "soft.so").exists():
            _build(build)
    borrowed = [path for path in sys.path if path.endswith("-packages")]
    python_path = os.pathsep.join([str(build / "python"), str(ROOT), *borrowed])
    variables = [f"PYTHONPATH={python_path}", f"UHD_MODULE_PATH={build / 'modules'}"]
    return [*OFFLINE, "env", *variables, "UHD_LOG_CONSOLE_LEVEL=error", SYSTEM_PYTHON, "-s"]


def _build(build):
    headers = ["-include", "uhd/version.hpp", "-include", "boost/version.hpp"]
    require(works("g++", "-E", *headers, "-x", "c++", os.devnull), INSTALL)
    if not (numpy := build / "python" / "numpy").exists():
        numpy.parent.mkdir(exist_ok=True)
        numpy.symlink_to(system_package("numpy"))
    flags = ["-std=c++17", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    made = build / "soft.so"
    subprocess.run(["g++", *flags, SOURCE / "device.cpp", "-o", made, "-luhd"], check=True)
    made.rename(build / "modules" / made.name)
