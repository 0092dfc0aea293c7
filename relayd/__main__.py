"""The relay's daemon."""

import sys

import common.runtime.lean  # noqa: F401

# isort: split

from common.runtime.daemon import run_daemon
from relayd.core import Relay


def main() -> int:
    return run_daemon("relay", Relay)


if __name__ == "__main__":
    sys.exit(main())
