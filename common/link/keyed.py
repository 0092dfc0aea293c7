"""The seal of a keyed link. Only this file needs `cryptography`, and only keyed ends import it.

An end's id is an ephemeral X25519 public key. A handshake is public, and carries an HMAC under a
key from the two static pairs. A session's keys come through HKDF from all four X25519 products of
the ends' static and ephemeral pairs, as in Noise's KK pattern. So only the two ends can know them,
and nobody can once the ends have dropped them, even with both static secrets.

Each ephemeral key enters one session, and a session numbers its blocks, so no nonce repeats under
a key. A block is sealed once: a repair on a hop sends the same payload, and the link's own
retransmission is a new block.
"""

import hmac

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from common.errors import UsageError
from common.link.seal import CHECK_BYTES, KEYED, Check, LinkKeys, Rejection

_NUMBERS = 1 << 32
#: A block is refused once one that was sealed this many later has come.
REPLAY_WINDOW = 4096
_WINDOW_MASK = (1 << REPLAY_WINDOW) - 1
_KEY_BYTES, _NONCE_BYTES, _NUMBER_BYTES, _MAC_BYTES = 32, 12, 4, 16
#: Each session starts at a random number, so another's block is seldom this near to the newest.
_NEAR_BLOCKS = 1 << 20


class Cipher:
    """ChaCha20-Poly1305. A block's nonce is its number, whose low 32 bits open the payload."""

    def __init__(self, outgoing: bytes, incoming: bytes) -> None:
        """Each direction's secret is its key, and then the low bits of its first number."""
        self._encrypt = ChaCha20Poly1305(outgoing[:_KEY_BYTES]).encrypt
        self._decrypt = ChaCha20Poly1305(incoming[:_KEY_BYTES]).decrypt
        # Far enough from zero that no number unwraps to less.
        self._next = _NUMBERS + int.from_bytes(outgoing[_KEY_BYTES:])
        self._newest = _NUMBERS + int.from_bytes(incoming[_KEY_BYTES:])
        self._seen = 0  # Bit i: the block i before the newest has come.

    def close(self, bodies: list[bytes]) -> list[bytes]:
        first, self._next = self._next, self._next + len(bodies)
        payloads = []
        for number, body in enumerate(bodies, first):
            nonce = number.to_bytes(_NONCE_BYTES)
            payloads.append(nonce[-_NUMBER_BYTES:] + self._encrypt(nonce, body, None))
        return payloads

    def open(self, payloads: list[bytes]) -> list[bytes | None]:
        bodies = []
        for payload in payloads:
            number, body = self._authenticate(payload)
            bodies.append(body if body is not None and self._admit(number) else None)
        return bodies

    def diagnose(self, payload: bytes) -> Rejection:
        """Why `open` has refused it."""
        number, body = self._authenticate(payload)
        if body is not None:
            return Rejection.REPLAYED
        return Rejection.ALTERED if abs(number - self._newest) < _NEAR_BLOCKS else Rejection.STALE

    def _authenticate(self, payload: bytes) -> tuple[int, bytes | None]:
        ahead = int.from_bytes(payload[:_NUMBER_BYTES]) - self._newest
        number = self._newest + (ahead + _NUMBERS // 2) % _NUMBERS - _NUMBERS // 2
        nonce = number.to_bytes(_NONCE_BYTES)
        try:
            return number, self._decrypt(nonce, payload[_NUMBER_BYTES:], None)
        except InvalidTag:
            return number, None

    def _admit(self, number: int) -> bool:
        """True at most once for each number."""
        age = self._newest - number
        if age < 0:
            self._seen = (self._seen << min(-age, REPLAY_WINDOW) | 1) & _WINDOW_MASK
            self._newest = number
            return True
        if age >= REPLAY_WINDOW or self._seen >> age & 1:
            return False
        self._seen |= 1 << age
        return True


class KeyedSealer:
    sizes = KEYED

    def __init__(self, keys: LinkKeys) -> None:
        self._entropy = keys.entropy
        self._static = X25519PrivateKey.from_private_bytes(keys.secret)
        self._peer_static = X25519PublicKey.from_public_bytes(keys.peer_public)
        try:
            self._static_product = self._static.exchange(self._peer_static)
        except ValueError:
            raise UsageError(f"{keys.peer}.key is not a key from `pncb keygen`") from None
        # With the names, no block can be sent back to its sender, even if both ends have one pair.
        self._outgoing = f"{keys.name}>{keys.peer}".encode()
        self._incoming = f"{keys.peer}>{keys.name}".encode()
        self._closing_key = _derive(self._static_product, b"hello " + self._outgoing, _KEY_BYTES)
        self._opening_key = _derive(self._static_product, b"hello " + self._incoming, _KEY_BYTES)
        # It tells a handshake under the wrong key from noise, and protects nothing.
        self._hello_check = Check(b"keyed", b"keyed")
        self._ephemeral: X25519PrivateKey | None = None
        self._cipher: Cipher | None = None

    def new_id(self) -> bytes:
        self._ephemeral = X25519PrivateKey.from_private_bytes(self._entropy(_KEY_BYTES))
        return _public_bytes(self._ephemeral)

    def seal_with(self, peer_id: bytes) -> Cipher | None:
        assert self._ephemeral, "an id enters one session only"
        peer_ephemeral = X25519PublicKey.from_public_bytes(peer_id)
        try:
            both = self._static_product + self._ephemeral.exchange(peer_ephemeral)
        except ValueError:  # A point of small order, which no true peer sends.
            return None
        ours = self._ephemeral.exchange(self._peer_static)
        theirs = self._static.exchange(peer_ephemeral)
        own_id, self._ephemeral = _public_bytes(self._ephemeral), None
        size = _KEY_BYTES + _NUMBER_BYTES
        self._cipher = Cipher(
            _derive(both + ours + theirs, b"data " + self._outgoing + own_id + peer_id, size),
            _derive(both + theirs + ours, b"data " + self._incoming + peer_id + own_id, size),
        )
        return self._cipher

    def close_hello(self, hello: bytes, size: int) -> bytes:
        hello = hello.ljust(size - CHECK_BYTES - _MAC_BYTES, b"\0")
        return self._hello_check.close([_mac(self._closing_key, hello) + hello])[0]

    def open_hello(self, payload: bytes) -> bytes | None:
        (checked,) = self._hello_check.open([payload])
        if checked is None:
            return None
        mac, hello = checked[:_MAC_BYTES], checked[_MAC_BYTES:]
        return hello if hmac.compare_digest(mac, _mac(self._opening_key, hello)) else None

    def diagnose(self, payload: bytes) -> Rejection:
        if self._hello_check.open([payload]) != [None]:
            return Rejection.WRONG_KEY
        return self._cipher.diagnose(payload) if self._cipher else Rejection.STALE


def public_key_of(secret: bytes) -> bytes:
    return _public_bytes(X25519PrivateKey.from_private_bytes(secret))


def _public_bytes(key: X25519PrivateKey) -> bytes:
    return key.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)


def _derive(secret: bytes, purpose: bytes, size: int) -> bytes:
    return HKDF(SHA256(), size, salt=b"pncb-keyed-link-1", info=purpose).derive(secret)


def _mac(key: bytes, message: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")[:_MAC_BYTES]
