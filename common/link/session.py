"""The handshake by which two ends agree on a session, and notice that one of them has restarted.

A session is a pair of random ids. An end binds each of its ids to one peer id, once, and leaves a
session only on seeing its own id echoed. So no stale block can end or re-enter a session.

Each end holds a random spare id, and at most one session. To bind is to pair the spare id with a
peer's id, and draw a new spare.

- With no session, send CALL with the spare id. An end with no data calls for 32 bursts after it
  starts or hears an unknown block.
- With no session, bind on a CALL, or on an OFFER that answers the spare id. Until the session is
  established, send BIND in the first two blocks of each burst, and data after it.
- On a BIND that answers the spare id, bind, which ends any earlier session.
- A BIND that matches the session, or has just made it, establishes it: acknowledge every stream.
  A data block that passes the session's check establishes it too.
- Answer any other CALL or BIND, unless it is from the session's peer, with OFFER and the spare id.
- Drop a session that is not yet established on an OFFER that answers its own id from a new peer.
"""

from struct import Struct

import numpy as np

from common.link.seal import CHECK_BYTES, Seal

CALL, OFFER, BIND = range(1, 4)
_CALLS = 32  # bursts, after which an end with no data and no answer falls silent
_ID_BYTES = 8
_NOBODY = bytes(_ID_BYTES)
_HELLO = Struct(f">B{_ID_BYTES}s{_ID_BYTES}s")  # kind, the sender's id, the id that it answers
_OPEN = Seal()


class Session:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._spare = rng.bytes(_ID_BYTES)
        self._own = self._peer = _NOBODY
        self._caller: bytes | None = None
        # A new end announces itself, so that a survivor learns of the restart even when idle.
        self._calls_left = _CALLS
        #: The peer is known to hold this pair of ids too.
        self.established = False
        #: How many sessions have been bound.
        self.count = 0
        self.outgoing = _OPEN
        #: What the peer's data blocks pass, while it is bound.
        self.incoming: Seal | None = None

    @property
    def is_bound(self) -> bool:
        """Data may flow. Until the session is established, it follows a BIND in each burst."""
        return self._peer != _NOBODY

    @property
    def wants_air(self) -> bool:
        return self._caller is not None or (self._calls_left > 0 and not self.established)

    def hello(self, size: int) -> bytes | None:
        """The handshake payload to send first in a burst, if one is due."""
        if self._caller is not None:
            fields, self._caller = (OFFER, self._spare, self._caller), None
        elif self.established:
            return None
        elif self._peer == _NOBODY:
            fields = (CALL, self._spare, _NOBODY)
        else:
            fields = (BIND, self._own, self._peer)
        self._calls_left -= 1
        return _OPEN.close([_HELLO.pack(*fields).ljust(size - CHECK_BYTES, b"\0")])[0]

    def on_other(self, payload: bytes) -> bool:
        """Take a block that is not this session's data. True for its BIND, which is answered."""
        # A peer that talks in a session unknown here must learn that it is over.
        self._calls_left = _CALLS
        (hello,) = _OPEN.open([payload])
        if hello is None or len(hello) < _HELLO.size:
            return False
        return self._on_hello(*_HELLO.unpack_from(hello))

    def _on_hello(self, kind: int, sender: bytes, echo: bytes) -> bool:
        if sender == _NOBODY:
            return False
        if (kind == CALL and not self.is_bound) or (kind == BIND and echo == self._spare):
            self._bind(sender)
        if kind == BIND and (echo, sender) == (self._own, self._peer):
            self.established = True
            return True
        if kind == OFFER:
            self._on_offer(sender, echo)
        elif sender != self._peer:
            self._caller = sender
        return False

    def _on_offer(self, sender: bytes, echo: bytes) -> None:
        if self._peer == _NOBODY:
            if echo == self._spare:
                self._bind(sender)
        elif not self.established and echo == self._own and sender != self._peer:
            self._own = self._peer = _NOBODY  # our BIND was refused: call again
            self.incoming = None

    def _bind(self, peer: bytes) -> None:
        self._own, self._peer, self._spare = self._spare, peer, self._rng.bytes(_ID_BYTES)
        self.outgoing, self.incoming = Seal(self._own + peer), Seal(peer + self._own)
        self._caller = None
        self.established = False
        self.count += 1
