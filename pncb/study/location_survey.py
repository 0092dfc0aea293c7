"""The survey that the location study runs on: the user's files, or one made on the virtual air."""

import hashlib
import io
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from basestation.locators.site import Site, distances_m
from common import link_model
from common.errors import UsageError
from pncb.air.shadowing import Shadowing
from pncb.locate.files import Files, Reading
from pncb.locate.validation import Indices, areas_of, shortfall
from pncb.study import deployment
from pncb.study.study import StudySettings

#: What the virtual survey has where `air.shadowing_db` is 0, since that would flatter the law.
USUAL_SHADOWING_DB = 8.0
_RECEIVERS, _WALKS, _STEPS = 16, 120, 5
#: As a share of the cell's radius.
_STEP = 0.005


class StudiedSurvey(NamedTuple):
    site: Site
    #: A number for each row's day, and for its area.
    days: Indices
    areas: Indices


def described(settings: StudySettings) -> dict[str, Any]:
    """The survey's part of the study's options. It reads the files, and says what it left out."""
    flags = settings.options
    if not (flags.get("receivers") or flags.get("survey")):
        if given := [key for key in Reading._fields if flags.get(key)]:
            raise UsageError(f"--{given[0].replace('_', '-')} needs --receivers and --survey")
        return {"source": "virtual air"}
    if not (flags.get("receivers") and flags.get("survey")):
        raise UsageError("give both --receivers and --survey, or neither for the virtual air")
    options: dict[str, Any] = {key: flags.get(key) for key in Reading._fields}
    paths = {key: Path(flags[key]).absolute() for key in ("receivers", "survey")}
    options |= {key: str(path) for key, path in paths.items()}
    if lack := shortfall(_from_files(settings._replace(options=options)).site):
        raise UsageError(f"{flags['survey']} is too small to study: {lack}")
    digests = {key: hashlib.sha256(path.read_bytes()).hexdigest() for key, path in paths.items()}
    return {"source": paths["survey"].name, **options, "sha256": digests}


def survey_of(settings: StudySettings) -> StudiedSurvey:
    if "survey" not in settings.options:
        return _on_the_virtual_air(settings)
    with redirect_stderr(io.StringIO()):  # `described` has said it all once.
        return _from_files(settings)


def shadowing_db(settings: StudySettings) -> float:
    return settings.config.air.shadowing_db or USUAL_SHADOWING_DB


def _from_files(settings: StudySettings) -> StudiedSurvey:
    options = settings.options
    reading = Reading(*(options[key] for key in Reading._fields))
    files = Files(Path(options["receivers"]), reading, settings.network.model)
    site, days = files.survey(Path(options["survey"]))
    return StudiedSurvey(site, days, areas_of(site) if len(days) else days)


def _on_the_virtual_air(settings: StudySettings) -> StudiedSurvey:
    """Short walks through the air's law and shadowing. Each level has a flat fade, and noise."""
    model, air = settings.network.model, settings.config.air
    rng = np.random.default_rng(settings.seed)
    radius_m = model.cell_radius_m

    def scattered(count: int) -> link_model.Floats:
        return deployment.at_bearings(
            radius_m * np.sqrt(rng.random(count)), 2 * np.pi * rng.random(count)
        )

    receivers, starts = scattered(_RECEIVERS), scattered(_WALKS)
    strides = deployment.at_bearings(
        np.full(_WALKS, _STEP * radius_m), 2 * np.pi * rng.random(_WALKS)
    )
    positions = np.vstack([starts + step * strides for step in range(_STEPS)])
    shadowing = Shadowing(shadowing_db(settings), air.shadowing_distance_m, rng)
    snrs_db = link_model.snr_db(
        model, settings.network.powers.ue_dbm, distances_m(positions, receivers)
    )
    ends = [(x, y) for x, y in receivers.tolist()]
    snrs_db += [[shadowing.gain_db((x, y), end) for end in ends] for x, y in positions.tolist()]
    levels_db = 10 * np.log10(1 + 10 ** (snrs_db / 10) * rng.exponential(size=snrs_db.shape))
    site = Site([f"r{n + 1}" for n in range(_RECEIVERS)], receivers, positions, levels_db, model)
    return StudiedSurvey(site, np.zeros(len(positions), np.intp), areas_of(site))
