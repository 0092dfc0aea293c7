"""Modulation and coding schemes, named as in `qpsk-3/4`."""

import re
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache

from c_kernels.ofdm import DATA_TONES
from common.errors import UsageError
from common.fec.codes import CODES, Code

BITS_PER_TONE = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MAX_COLLIDING_BITS = 4
LOWEST_RATE = Fraction(1, 8)


@dataclass(frozen=True)
class Mcs:
    name: str
    bits_per_tone: int = field(compare=False)
    code_rate: Fraction = field(compare=False)

    @cached_property
    def efficiency(self) -> float:
        """Information bits on each data tone."""
        return self.bits_per_tone * self.code_rate.numerator / self.code_rate.denominator

    def symbols_for(self, block_bytes: int) -> int:
        """A block takes whole rows; rate matching fills the last."""
        per_row = DATA_TONES * self.bits_per_tone * self.code_rate.numerator
        return -(-8 * block_bytes * self.code_rate.denominator // per_row)


@lru_cache(maxsize=256)
def parse_mcs(text: str, *, colliding: bool = False, code: Code | None = None) -> Mcs:
    """`colliding` refuses what a collision cannot carry, and `code` what that code cannot."""
    spelled = re.sub(r"(\d+)-qam|qam(\d+)", r"\1\2qam", text.strip().lower())
    match = re.fullmatch(r"(\w+)-(\d{1,3})/([1-9]\d{0,2})", spelled)
    if not match or match[1] not in BITS_PER_TONE:
        names = ", ".join(BITS_PER_TONE)
        raise UsageError(f"{text!r} is no MCS: write one of {names} and a rate, as in qpsk-3/4")
    rate = Fraction(int(match[2]), int(match[3]))
    highest = max(each.highest_rate for each in ([code] if code else CODES.values()))
    if not float(LOWEST_RATE) <= float(rate) <= highest:
        able = [
            name for name, each in CODES.items() if LOWEST_RATE <= float(rate) <= each.highest_rate
        ]
        raise UsageError(
            f"{text!r}: the code rate must be from {LOWEST_RATE} to "
            f"{Fraction(highest).limit_denominator(100)}"
            + (f", unless the code is {able[0]}" if able else "")
        )
    if colliding and BITS_PER_TONE[match[1]] > MAX_COLLIDING_BITS:
        raise UsageError(f"{text!r}: the multiple-access phase carries 16qam at most")
    return Mcs(f"{match[1]}-{rate}", BITS_PER_TONE[match[1]], rate)
