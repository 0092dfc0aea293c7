"""CURVE keys: NAME.key and NAME.key_secret in control.keys_dir, as ZeroMQ certificates."""

import stat
from pathlib import Path

import zmq

from common.config.schema import Config
from common.errors import UsageError


def secret_path(config: Config, name: str) -> Path:
    return Path(config.control.keys_dir or ".") / f"{name}.key_secret"


def public_key(config: Config, name: str) -> bytes:
    return _read(secret_path(config, name).with_suffix(".key"))[0]


def key_pair(config: Config, name: str) -> tuple[bytes, bytes]:
    """The public key and the secret one."""
    path = secret_path(config, name)
    public, secret = _read(path)
    if path.stat().st_mode & stat.S_IRWXO:
        raise UsageError(f"other users can read a secret key: run `chmod o-rwx {path}`")
    if secret is None or zmq.curve_public(secret) != public:
        raise UsageError(f"{path} holds no secret key that matches its public one")
    return public, secret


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
