"""Runs Python on the real `uhd`, with the software USRP loaded and no network.

UHD's binding is built for one Python and one numpy, so it has an environment of its own, which
`make test-uhd` makes. A test that uses it is marked `uhd`.
"""

import fcntl
import hashlib
import os
import subprocess
from functools import cache
from pathlib import Path

from tests.lab import OFFLINE, ROOT, require, works

ENVIRONMENT = ROOT / os.environ.get("PNCB_UHD_VENV", ".venv/uhd")
PYTHON = ENVIRONMENT / "bin" / "python"
SOURCE = Path(__file__).with_name("soft_usrp_module")
INSTALL = "the USRP tests need `apt install python3-uhd libuhd-dev libboost-dev g++`"
WHERE = "import sys, uhd; print(sys.base_prefix, uhd.libpyuhd.__file__, sep='\\n')"


@cache
def uhd_python():
    """The start of a command line."""
    require((ENVIRONMENT / "ready").exists(), "the USRP tests are run by `make test-uhd`")
    require(works(*OFFLINE, "true"), "the USRP tests need root, or user namespaces, for `unshare`")
    found = subprocess.run([*OFFLINE, PYTHON, "-I", "-c", WHERE], capture_output=True, text=True)
    require(found.returncode == 0, INSTALL)
    prefix, binding = map(Path, found.stdout.splitlines())
    sources = [path.read_bytes() for path in sorted(SOURCE.iterdir())]
    digest = hashlib.sha256(b"".join(sources) + b"%d" % binding.stat().st_mtime_ns).hexdigest()
    build = ROOT / "build" / f"soft-usrp-{digest[:12]}"
    (build / "modules").mkdir(parents=True, exist_ok=True)
    with (build / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (build / "modules" / "soft.so").exists():
            _build(build, prefix)
    variables = [f"PYTHONPATH={ROOT}", f"UHD_MODULE_PATH={build / 'modules'}"]
    return [*OFFLINE, "env", *variables, "UHD_LOG_CONSOLE_LEVEL=error", str(PYTHON), "-s"]


def _build(build, prefix):
    """Against the UHD in `prefix`."""
    compiler = ["g++", "-std=c++17", f"-L{prefix}/lib"]
    if prefix != Path("/usr"):  # Naming the compiler's own folder would upset the order of its own.
        compiler += ["-isystem", f"{prefix}/include"]
    headers = ["-include", "uhd/version.hpp", "-include", "boost/version.hpp"]
    require(works(*compiler, "-E", *headers, "-x", "c++", os.devnull), INSTALL)
    flags = ["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    made = build / "soft.so"
    subprocess.run([*compiler, *flags, SOURCE / "device.cpp", "-o", made, "-luhd"], check=True)
    made.rename(build / "modules" / made.name)
