"""The seal on each payload, put on and taken off a burst at a time.

Without keys it is a check that shares no structure with the CRC, and that only one session's
blocks pass. That does not authenticate them. With keys it is the cipher in keyed.py.
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np
from xxhash import xxh64_digest, xxh64_intdigest

from common.link.wire import MIN_PAYLOAD_BYTES

CHECK_BYTES = 4
#: A handshake answers an id by this many of its first bytes. Without keys, an id has no more.
ECHO_BYTES = 8


class Sizes(NamedTuple):
    seal_bytes: int  # By which a payload of data is longer than its body.
    min_payload_bytes: int  # A handshake must fit.


UNKEYED = Sizes(CHECK_BYTES, MIN_PAYLOAD_BYTES)
KEYED = Sizes(seal_bytes=20, min_payload_bytes=61)


class LinkKeys(NamedTuple):
    """What one end of a keyed link starts from. The keys are X25519's, of 32 bytes."""

    name: str
    secret: bytes
    peer: str
    peer_public: bytes
    #: Gives so many random bytes, for a session's own key.
    entropy: Callable[[int], bytes]

    def __repr__(self) -> str:
        return f"LinkKeys({self.name} to {self.peer})"


class Rejection(Enum):
    """Why a keyed link refused a block, as far as that can be known."""

    WRONG_KEY = "an intact handshake was not made with the keys that this node has for the link"
    REPLAYED = "a genuine block of this session came a second time, or far too late"
    ALTERED = "a block with one of this session's numbers failed authentication"
    STALE = "a block belongs to an earlier session, or to none"


class Seal(Protocol):
    """One end's, for one session."""

    def close(self, bodies: list[bytes]) -> list[bytes]:
        """The payloads to send."""

    def open(self, payloads: list[bytes]) -> list[bytes | None]:
        """The body of each of the peer's payloads, or None if it is refused."""


class Sealer(Protocol):
    """Makes an end's ids, guards its handshakes, and makes each session's seal."""

    sizes: Sizes

    def new_id(self) -> bytes: ...

    def seal_with(self, peer_id: bytes) -> Seal | None:
        """For the session of the newest id and this one. None if that is no valid id."""

    def close_hello(self, hello: bytes, size: int) -> bytes: ...

    def open_hello(self, payload: bytes) -> bytes | None:
        """The peer's handshake, perhaps with padding after it."""

    def diagnose(self, payload: bytes) -> Rejection | None:
        """For a payload that is neither the peer's data nor its handshake."""


class Check:
    def __init__(self, outgoing: bytes = b"", incoming: bytes = b"") -> None:
        """Each direction has its own context."""
        self._closing_seed = xxh64_intdigest(b"pncb-link-3" + outgoing)
        self._opening_seed = xxh64_intdigest(b"pncb-link-3" + incoming)

    def close(self, bodies: list[bytes]) -> list[bytes]:
        seed = self._closing_seed
        return [xxh64_digest(body, seed)[:CHECK_BYTES] + body for body in bodies]

    def open(self, payloads: list[bytes]) -> list[bytes | None]:
        seed = self._opening_seed
        bodies: list[bytes | None] = []
        for payload in payloads:
            check, body = payload[:CHECK_BYTES], payload[CHECK_BYTES:]
            bodies.append(body if xxh64_digest(body, seed)[:CHECK_BYTES] == check else None)
        return bodies


class UnkeyedSealer:
    sizes = UNKEYED

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._id = b""
        self._hello_check = Check()

    def new_id(self) -> bytes:
        self._id = self._rng.bytes(ECHO_BYTES)
        return self._id

    def seal_with(self, peer_id: bytes) -> Seal:
        return Check(self._id + peer_id, peer_id + self._id)

    def close_hello(self, hello: bytes, size: int) -> bytes:
        return self._hello_check.close([hello.ljust(size - CHECK_BYTES, b"\0")])[0]

    def open_hello(self, payload: bytes) -> bytes | None:
        return self._hello_check.open([payload])[0]

    def diagnose(self, payload: bytes) -> None:
        """A check cannot tell one cause from another."""
