"""From degrees to metres, and positions that look as if they were not in metres."""

import argparse
import math
import sys
from typing import NamedTuple

import numpy as np

from common.config.schema import Config
from common.link_model import Floats

# The WGS 84 ellipsoid, which GPS uses.
_EQUATORIAL_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
#: Sites that all lie within this share of a cell's radius are implausibly close.
_CLOSE_SHARE = 0.02
#: Enough for a millimetre, 100 km from an origin at up to 80 degrees of latitude.
_CORRECTIONS = 12


class Origin(NamedTuple):
    """The base station's place, in degrees."""

    latitude: float
    longitude: float


def origin(text: str) -> Origin:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        latitude = longitude = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise argparse.ArgumentTypeError(f"must be LAT,LON in degrees, as 48.1,-11.5, not {text!r}")
    return Origin(latitude, longitude)


def could_be_degrees(points: Floats) -> bool:
    """Whether each is in the range of (longitude, latitude)."""
    return bool((np.abs(points) <= (360, 90)).all())


def east_and_north_m(degrees: Floats, origin: Origin) -> Floats:
    """Of each (longitude, latitude): its straight distance from the origin, on its bearing."""
    longitude, latitude = np.radians(degrees - (origin.longitude, 0)).T
    origin_latitude = math.radians(origin.latitude)
    outward, polar = _from_axis_and_equator_m(latitude)
    origin_outward, origin_polar = _from_axis_and_equator_m(np.array(origin_latitude))
    east = outward * np.sin(longitude)
    outward, polar = outward * np.cos(longitude) - origin_outward, polar - origin_polar
    north = polar * math.cos(origin_latitude) - outward * math.sin(origin_latitude)
    distance_m, bearing = np.sqrt(east**2 + outward**2 + polar**2), np.arctan2(east, north)
    return np.column_stack([distance_m * np.sin(bearing), distance_m * np.cos(bearing)])


def degrees_of(positions: Floats, origin: Origin) -> Floats:
    """The inverse of `east_and_north_m`: (longitude, latitude), by correcting a guess."""
    start, step = np.array([origin.longitude, origin.latitude]), 1e-4
    metres_a_degree = east_and_north_m(start + step * np.eye(2), origin).diagonal() / step
    degrees = np.tile(start, (len(positions), 1))
    for _ in range(_CORRECTIONS):
        degrees += (positions - east_and_north_m(degrees, origin)) / metres_a_degree
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    return degrees


def likely_unit(positions: Floats, cell_radius_m: float) -> str | None:
    """Degrees or kilometres, if the positions are too close together to be in metres."""
    reach = np.hypot(*positions.T).max(initial=0)
    if not reach:
        return None
    spread = np.ptp(positions, axis=0).max()
    in_range = could_be_degrees(positions) or could_be_degrees(positions[:, ::-1])
    if in_range and 0 < spread < min(1, _CLOSE_SHARE * reach):
        return "degrees"
    return "kilometres" if reach < _CLOSE_SHARE * cell_radius_m else None


def warn_of_close_nodes(config: Config) -> None:
    """Where the virtual air takes its SNRs from the positions."""
    nodes = list(config.nodes.values())[1:]  # The base station is at the origin.
    places = np.reshape([node.position for node in nodes if node.position], (-1, 2))
    is_virtual = config.radio_of(config.basestation.name).driver != "uhd"
    if is_virtual and (unit := likely_unit(places, config.model.cell_radius_m)):
        print(
            f"Warning: positions are in metres, and the nodes are implausibly close. If they are "
            f"in {unit}, convert them.",
            file=sys.stderr,
        )


def _from_axis_and_equator_m(latitude: Floats) -> tuple[Floats, Floats]:
    normal_m = _EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    return normal_m * np.cos(latitude), normal_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
