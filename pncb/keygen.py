"""`pncb keygen`: key pairs for control over TCP and for the link. It never replaces a key."""

import argparse
import os
from pathlib import Path

from zmq.auth.certs import create_certificates

from common.config.convert import convert
from common.config.load import add_config_arguments, load_config
from common.config.schema import ControlSettings
from common.errors import UsageError
from pncb.results.settings import name_unused, unused_overrides

KEY_FORMAT_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "names",
        metavar="NAME",
        nargs="*",
        help="whose keys to make; by default every node's, and those of control.allow",
    )


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.set)
    name_unused("keygen", unused_overrides(args.set, ["control.*"]))
    if not config.control.keys_dir:
        raise UsageError('say where keys go: add [control] with keys_dir = "keys" to the cell file')
    names = convert({"allow": args.names}, ControlSettings).allow or (
        *config.nodes,
        *config.control.allow,
    )
    folder = Path(config.control.keys_dir)
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
        if found := [path for path in (public, secret) if os.path.lexists(path)]:
            print(f"kept {found[0]}")
        else:
            make_pair(folder, name)
            print(f"made {public} and {secret.name}")
    return 0


def make_pair(folder: Path, name: str) -> None:
    # pyzmq would leave the secret as readable as any other file.
    umask = os.umask(0o077)
    try:
        create_certificates(folder, name, {"pncb_version": str(KEY_FORMAT_VERSION)})
    finally:
        os.umask(umask)
    (folder / f"{name}.key").chmod(0o644)
