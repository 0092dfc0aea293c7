"""A cell of any number of UEs near its edge, around a ring of six relays."""

import math

from common.config.schema import MAX_NODES, Position

RELAYS = 6
MOST_UES = MAX_NODES - 1 - RELAYS
#: As shares of the cell's radius. The UEs take these in turn.
_RELAY_DISTANCE, _UE_DISTANCES = 0.56, (0.865, 0.78, 0.95, 0.82, 0.91)
#: So every UE is 15 degrees from a relay, and each of the first six from another.
_FIRST_DEGREES, _STEP_DEGREES = 15, 150


def relay_positions(radius_m: float) -> list[Position]:
    return [_at(_RELAY_DISTANCE * radius_m, 360 * n / RELAYS) for n in range(RELAYS)]


def ue_positions(radius_m: float, count: int) -> list[Position]:
    return [
        _at(_UE_DISTANCES[n % len(_UE_DISTANCES)] * radius_m, _FIRST_DEGREES + n * _STEP_DEGREES)
        for n in range(count)
    ]


def ring_in_words(radius_m: float) -> str:
    nearest, farthest = min(_UE_DISTANCES) * radius_m, max(_UE_DISTANCES) * radius_m
    return (
        f"{RELAYS} relays at {_RELAY_DISTANCE * radius_m:g} m, "
        f"and saturated UEs at {nearest:g} to {farthest:g} m"
    )


def _at(distance_m: float, degrees: float) -> Position:
    angle = math.radians(degrees)
    return round(distance_m * math.cos(angle), 1), round(distance_m * math.sin(angle), 1)
