"""The base station's daemon."""

import sys

import common.runtime.lean  # noqa: F401

# isort: split
from numpy.random import default_rng

from basestation.core import BaseStation
from common.runtime.daemon import run_daemon


def main() -> int:
    return run_daemon("basestation", lambda config, _: BaseStation(config, default_rng()))


if __name__ == "__main__":
    sys.exit(main())
