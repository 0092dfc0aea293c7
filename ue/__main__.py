"""The UE's daemon."""

import sys

import common.runtime.lean  # noqa: F401

# isort: split
from numpy.random import default_rng

from common.control.keys import link_keys
from common.runtime.daemon import run_daemon
from ue.core import Ue


def main() -> int:
    return run_daemon(
        "ue", lambda config, name: Ue(config, name, default_rng(), link_keys(config, name))
    )


if __name__ == "__main__":
    sys.exit(main())
