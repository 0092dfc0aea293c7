"""The bounds of what a link carries. docs/link.md gives the format."""

MIN_PAYLOAD_BYTES = 40
MAX_PAYLOAD_BYTES = 4096
MAX_MESSAGE_BYTES = 65_000
