"""What the link reads in an IP header."""

_TCP, _UDP, _IPV6_FRAGMENT = 6, 17, 44
_ACK_FLAG, _CONTROL_FLAGS = 0x10, 0x17

#: A stream for each, so that one kind never waits for another's retransmission.
TCP_STREAM, TCP_ACK_STREAM, OTHER_STREAM = IP_STREAMS = (1, 2, 3)


def destination(packet: bytes) -> bytes | None:
    """None for multicast and for what is not IP: the kernel's chatter must not take air time."""
    if len(packet) >= 20 and packet[0] >> 4 == 4 and packet[16] < 224:
        return packet[16:20]
    if len(packet) >= 40 and packet[0] >> 4 == 6 and packet[24] != 0xFF:
        return packet[24:40]
    return None


def classify(packet: bytes) -> tuple[int, bytes]:
    """The packet's stream, and its flow: addresses, and ports unless it is a fragment."""
    if len(packet) < 20:
        return OTHER_STREAM, b""
    if packet[0] >> 4 == 6:
        protocol, addresses, start = packet[6], packet[8:40], 40
    elif packet[6] & 0x3F or packet[7]:
        return OTHER_STREAM, packet[12:20]
    else:
        protocol, addresses, start = packet[9], packet[12:20], 4 * (packet[0] & 15)
    if protocol == _TCP and len(packet) >= start + 20:
        is_bare_ack = (
            len(packet) == start + 4 * (packet[start + 12] >> 4)
            and packet[start + 13] & _CONTROL_FLAGS == _ACK_FLAG
        )
        return TCP_ACK_STREAM if is_bare_ack else TCP_STREAM, addresses + packet[start : start + 4]
    return OTHER_STREAM, addresses + packet[start : start + 4] if protocol == _UDP else addresses


def is_later_fragment(packet: bytes) -> bool:
    """Whether the packet carries on a datagram that an earlier one began."""
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        return bool(packet[6] & 0x1F or packet[7])
    is_ipv6_fragment = len(packet) >= 48 and packet[0] >> 4 == 6 and packet[6] == _IPV6_FRAGMENT
    return is_ipv6_fragment and bool(packet[42] or packet[43] & 0xF8)
