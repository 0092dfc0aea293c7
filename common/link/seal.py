"""The check that opens each payload, put on and taken off a burst at a time.

It shares no structure with the CRC, and only one session's blocks pass it. It does not
authenticate them.
"""

from xxhash import xxh64_digest, xxh64_intdigest

CHECK_BYTES = 4


class Seal:
    def __init__(self, context: bytes = b"") -> None:
        self._seed = xxh64_intdigest(b"pncb-link-2" + context)

    def close(self, bodies: list[bytes]) -> list[bytes]:
        """The payloads, each CHECK_BYTES longer than its body."""
        seed = self._seed
        return [xxh64_digest(body, seed)[:CHECK_BYTES] + body for body in bodies]

    def open(self, payloads: list[bytes]) -> list[bytes | None]:
        """The body of each payload, or None if it fails the check."""
        bodies: list[bytes | None] = []
        for payload in payloads:
            check, body = payload[:CHECK_BYTES], payload[CHECK_BYTES:]
            bodies.append(body if xxh64_digest(body, self._seed)[:CHECK_BYTES] == check else None)
        return bodies
