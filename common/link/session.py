"""The handshake by which two ends agree on a session, and notice that one of them has restarted.

A session is a pair of random ids. An end binds each of its ids to one peer id, once, and leaves a
session only on seeing its own id echoed. So no stale block can end or re-enter a session.

Each end holds a random spare id, and at most one session. To bind is to pair the spare id with a
peer's id, and draw a new spare.

- With no session, send CALL with the spare id. An end with no data calls for 32 bursts after it
  starts or hears an unknown block.
- With no session, bind on a CALL, or on an OFFER that answers the spare id. Until the session is
  established, send BIND in the first two blocks of each burst, and data after it. On a keyed link,
  a session bound on a CALL carries no data until it is established, since anyone can replay a CALL.
- On a BIND that answers the spare id, bind, which ends any earlier session.
- A BIND that matches the session, or has just made it, establishes it: acknowledge every stream.
  A data block that passes the session's check establishes it too.
- Answer any other CALL or BIND, unless it is from the session's peer, with OFFER and the spare id.
- Drop a session that is not yet established on an OFFER that answers its own id from a new peer.

Ids are answered by their first 8 bytes. On a keyed link, only handshakes that the peer has made at
some time get this far, so a replayed one is just a stale one.
"""

from struct import Struct

from common.link.seal import ECHO_BYTES, Seal, Sealer

CALL, OFFER, BIND = range(1, 4)
_CALLS = 32  # bursts, after which an end with no data and no answer falls silent


class Session:
    def __init__(self, sealer: Sealer, trusts_calls: bool) -> None:
        self._sealer, self._trusts_calls = sealer, trusts_calls
        self._spare = sealer.new_id()
        self._own = self._peer = self._nobody = bytes(len(self._spare))
        # The kind, the sender's id, and the start of the id that it answers.
        self._hello = Struct(f">B{len(self._spare)}s{ECHO_BYTES}s")
        self._caller: bytes | None = None
        # A new end announces itself, so that a survivor learns of the restart even when idle.
        self._calls_left = _CALLS
        #: The peer is known to hold this pair of ids too.
        self.established = False
        #: How many sessions have been bound.
        self.count = 0
        #: An earlier session may have carried data, so this one means that the peer has restarted.
        self.replaces_another = False
        self.seal: Seal | None = None
        self._is_trusted = False

    @property
    def carries_data(self) -> bool:
        """Until the session is established, data follows a BIND in each burst."""
        return self.seal is not None and (self.established or self._is_trusted)

    @property
    def wants_air(self) -> bool:
        return self._caller is not None or (not self.established and self._calls_left > 0)

    def hello(self, size: int) -> bytes | None:
        """The handshake payload to send first in a burst, if one is due."""
        if self._caller is not None:
            fields, self._caller = (OFFER, self._spare, self._caller), None
        elif self.established:
            return None
        elif self.seal is None:
            fields = (CALL, self._spare, self._nobody)
        else:
            fields = (BIND, self._own, self._peer)
        self._calls_left -= 1
        return self._sealer.close_hello(self._hello.pack(*fields), size)

    def on_other(self, hello: bytes | None) -> bool:
        """Take a block that is not this session's data: the handshake in it, if it has one.

        True for this session's BIND, which is answered.
        """
        # A peer that talks in a session unknown here must learn that it is over.
        self._calls_left = _CALLS
        if hello is None or len(hello) < self._hello.size:
            return False
        return self._on_hello(*self._hello.unpack_from(hello))

    def _on_hello(self, kind: int, sender: bytes, echo: bytes) -> bool:
        if sender == self._nobody:
            return False
        if (kind == CALL and self.seal is None) or (kind == BIND and self._spare.startswith(echo)):
            self._bind(sender, is_trusted=kind == BIND or self._trusts_calls)
        if kind == BIND and sender == self._peer and self._own.startswith(echo):
            self.established = True
            return True
        if kind == OFFER:
            self._on_offer(sender, echo)
        elif sender != self._peer:
            self._caller = sender
        return False

    def _on_offer(self, sender: bytes, echo: bytes) -> None:
        if self.seal is None:
            if self._spare.startswith(echo):
                self._bind(sender, is_trusted=True)
        elif not self.established and self._own.startswith(echo) and sender != self._peer:
            self._own = self._peer = self._nobody  # our BIND was refused: call again
            self.seal = None

    def _bind(self, peer: bytes, is_trusted: bool) -> None:
        if (seal := self._sealer.seal_with(peer)) is None:
            return
        self._own, self._peer, self._spare = self._spare, peer, self._sealer.new_id()
        self.seal = seal
        self._caller = None
        self.replaces_another = self.established or self._is_trusted
        self.established, self._is_trusted = False, is_trusted
        self.count += 1
