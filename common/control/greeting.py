"""What heads every message between nodes, so that no restart order can miss a handshake."""

import os
from typing import Any

from msgspec import Struct

from common.config.schema import Config
from common.mac.plan import PROTOCOL_VERSION
from common.phy.numerology import numerology_of


class Greeting(Struct, frozen=True):
    """Every protocol version must be able to read this, so it only ever gains optional fields."""

    name: str
    instance: str  # Tells two processes of one name apart.
    terms: dict[str, Any]
    refusal: str | None = None


def greeting_of(config: Config, name: str) -> Greeting:
    cell, numerology = config.cell, numerology_of(config)
    terms = {
        "protocol version": PROTOCOL_VERSION,
        "radio.sample_rate": config.sample_rate,
        "radio.frequency": config.carrier_hz,
        "cell.frame_ms": cell.frame_ms,
        "the slots in a frame (cell.slot_ms)": config.slots_per_frame,
        "the lead in slots (cell.lead_slots, cell.lead_frames)": config.lead_slots,
        "cell.fft_size": numerology.fft_size,
        "the prefix in samples (cell.prefix_us)": numerology.prefix,
        "cell.id": cell.id,
        "cell.reuse": list(cell.reuse),
        "cell.guard_us": cell.guard_us,
        "cell.max_pipeline_samples": cell.max_pipeline_samples,
        "cell.max_range_m": cell.max_range_m,
        "encryption (link.encrypt with control.keys_dir)": "on" if config.is_keyed else "off",
        "the list of relays": [relay.name for relay in config.relay],
        "the list of UEs": [ue.name for ue in config.ue],
    }
    return Greeting(name, os.urandom(8).hex(), terms)


def disagreement(own: Greeting, other: Greeting) -> str | None:
    """Why the two cannot work together, in words that are true on both sides."""
    differences = [
        f"{term} is {value} at {own.name} but {other.terms.get(term)} at {other.name}"
        for term, value in own.terms.items()
        if other.terms.get(term) != value
    ]
    return "; ".join(differences) or other.refusal
