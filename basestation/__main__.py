"""The base station's daemon."""

import sys

import common.runtime.lean  # noqa: F401

# isort: split
from numpy.random import default_rng

from basestation.core import BaseStation
from common.control.keys import link_keys
from common.runtime.daemon import run_daemon


def main() -> int:
    return run_daemon(
        "basestation",
        lambda config, name: BaseStation(config, default_rng(), link_keys(config, name)),
    )


if __name__ == "__main__":
    sys.exit(main())
