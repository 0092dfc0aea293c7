"""LTE's tail-biting convolutional code and its rate matching (3GPP TS 36.212).

coded = encode(bits)         # k bits -> shape (3, k)
sent = rate_match(coded, e)  # -> e bits
bits = decode(soft, k)       # e soft values, positive for 0 -> k bits
"""

from common.fec.convolutional import decode, encode, rate_match

__all__ = ["decode", "encode", "rate_match"]
