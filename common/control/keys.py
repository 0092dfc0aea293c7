"""CURVE keys: NAME.key and NAME.key_secret in control.keys_dir, as ZeroMQ certificates."""

import os
import stat
from pathlib import Path

import zmq
from zmq.utils import z85

from common.config.schema import BASESTATION, Config
from common.errors import UsageError
from common.link.seal import LinkKeys


def secret_path(config: Config, name: str) -> Path:
    return Path(config.control.keys_dir or ".") / f"{name}.key_secret"


def public_key(config: Config, name: str) -> bytes:
    return _read(_public_path(config, name))[0]


def key_pair(config: Config, name: str) -> tuple[bytes, bytes]:
    """The public key and the secret one."""
    path = secret_path(config, name)
    public, secret = _read(path)
    if path.stat().st_mode & stat.S_IRWXO:
        raise UsageError(f"other users can read a secret key: run `chmod o-rwx {path}`")
    if secret is None or zmq.curve_public(secret) != public:
        raise UsageError(f"{path} holds no secret key that matches its public one")
    # Its peers go by that file, and would never let this node in.
    if (published := _public_path(config, name)).exists() and _read(published)[0] != public:
        raise UsageError(
            f"{path} is not the secret behind {published}: copy both from one run of `pncb keygen`"
        )
    return public, secret


def link_keys(config: Config, name: str) -> dict[str, LinkKeys]:
    """Those of the base station or a UE, by peer. A cell that is not keyed has none."""
    if not config.is_keyed:
        return {}
    peers = [ue.name for ue in config.ue] if name == BASESTATION else [BASESTATION]
    try:
        secret = z85.decode(key_pair(config, name)[1])
        publics = {peer: z85.decode(public_key(config, peer)) for peer in peers}
    except UsageError as error:
        raise UsageError(f"{error}. The link needs it, unless link.encrypt is false") from None
    return {peer: LinkKeys(name, secret, peer, publics[peer], os.urandom) for peer in peers}


def _public_path(config: Config, name: str) -> Path:
    return secret_path(config, name).with_suffix(".key")


def _read(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth.certs import load_certificate  # It brings asyncio, which is slow to load.

    try:
        public, secret = load_certificate(path)
        for key in (public, secret or public):
            zmq.curve_public(key)  # Refuses all but 32 bytes in Z85.
    except OSError as error:
        reason = error.strerror or "copy it from the host that ran `pncb keygen`"
        raise UsageError(f"cannot read the key {path}: {reason}") from None
    except (ValueError, zmq.ZMQError):
        raise UsageError(f"{path} is not a key from `pncb keygen`") from None
    return public, secret
