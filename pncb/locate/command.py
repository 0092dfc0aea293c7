"""`pncb locate`: a place and a radius for each row of levels."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from basestation.locators import LEAST_PLACES, LEAST_READINGS, Locator
from basestation.locators.site import Site
from basestation.locators.stored import write_survey
from common.catalog import LOCATORS, names_in_words
from common.config.convert import suggest
from common.config.load import add_config_arguments, load_config
from common.config.schema import BASESTATION
from common.errors import UsageError
from common.link_model import Floats
from pncb.locate.files import Files, Frame, Reading, add_reading_arguments, note
from pncb.locate.validation import Validation, placed, shortfall, trained, validate
from pncb.results.figures import saved_figure
from pncb.results.rows import Row, write_csv
from pncb.results.settings import name_unused, unused_overrides
from pncb.text import counted

FORMAT_VERSION = 1
_MAP_SUFFIXES = (".png", ".pdf", ".svg")
#: Both are about a centimetre.
_DEGREE_DECIMALS, _METRE_DECIMALS = 7, 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add_file(flag: str, words: str, name: str = "FILE.csv", required: bool = False) -> None:
        parser.add_argument(flag, type=Path, metavar=name, help=words, required=required)

    add_file("--receivers", "columns name, lat and lon; or name, x and y", required=True)
    add_file("--survey", "a sender's known positions, and a column of levels for each receiver")
    add_file("--levels", "the rows to place: a column of levels in dB for each receiver")
    parser.add_argument(
        "--method",
        help=f"{names_in_words([*LOCATORS, 'a plug-in'])}; default: map, or paper with no survey",
    )
    add_file("--csv", "write the positions here, and not in a table")
    add_file("--map", "draw them as PNG, PDF or SVG", "FILE")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_file("--export", "write the survey for a base station's cell.survey", "FILE.json")
    add_reading_arguments(parser)
    add_config_arguments(parser, required=False)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    config = load_config(args.config, args.set)
    if args.method and args.method not in LOCATORS:
        raise UsageError(f"--method cannot be {args.method!r}; {suggest(args.method, LOCATORS)}")
    reading = Reading(*(getattr(args, flag) for flag in Reading._fields))
    files = Files(args.receivers, reading, config.model)
    if args.export and BASESTATION not in files.site.names:
        raise UsageError(f"--export needs a receiver named {BASESTATION} in {args.receivers}")
    site = files.survey(args.survey)[0] if args.survey else files.site
    levels_db = files.levels(args.levels) if args.levels else np.empty((0, len(site.names)))
    method, site, validation = _validated_method(args, site)
    used = ["cell.plugins"] + ["model.path_loss_exponent"] * (method not in ("fit", "map"))
    name_unused("locate", unused_overrides(args.set, used))

    locator = trained(method, site, validation)
    if unused := site.of_receivers(~locator.used).names:
        note(f"Unused, with under {LEAST_READINGS} readings in the survey: {', '.join(unused)}")
    fixes = placed(locator, levels_db)
    rows = _rows(files.frame, locator, levels_db, fixes)
    if args.json:
        summary = {"version": FORMAT_VERSION, "method": method}
        print(json.dumps(summary | {"validation": _figures(validation), "positions": rows}))
    elif rows and not args.csv:
        _print_table(rows)
    _print_summary(method, validation, rows)
    if args.csv:
        write_csv(args.csv, [{key: _text(value) for key, value in row.items()} for row in rows])
    if args.map:
        from pncb.locate.map import draw_map  # Matplotlib is slow to load.

        with saved_figure(args.map) as figure:
            draw_map(figure, site, fixes, files.frame)
    if args.export:
        _export(args.export, site, locator)
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    if not args.levels and (args.csv or not args.export):
        raise UsageError("give --levels, the rows to place")
    if args.map and args.map.suffix.lower() not in _MAP_SUFFIXES:
        raise UsageError(f"--map {args.map}: the name must end in {', '.join(_MAP_SUFFIXES)}")
    named = [path for path in (args.receivers, args.survey, args.levels, args.config) if path]
    for flag in ("csv", "map", "export"):
        if path := getattr(args, flag):
            if not path.parent.is_dir():
                raise UsageError(f"--{flag} {path}: there is no folder {path.parent}")
            if path.is_dir():
                raise UsageError(f"--{flag} {path} is a folder")
            if path.resolve() in map(Path.resolve, named):
                raise UsageError(f"--{flag} {path} would overwrite another of the command's files")
            named.append(path)


def _validated_method(args: argparse.Namespace, site: Site) -> tuple[str, Site, Validation | None]:
    """The method asked for, or else the best that the files allow, and the site as it uses it."""
    method = args.method or "map"
    if not (lack := shortfall(site) if args.survey else "none was given"):
        if validation := validate(method, site):
            return method, site, validation
        lack = f"too few of its rows could be placed, as each needs {LEAST_PLACES} receivers"
    if args.method in ("fit", "map") or args.export:
        needy = "--export" if args.export else f"--method {method}"
        raise UsageError(f"{needy} needs a --survey to learn from, but {lack}")
    if args.survey:
        note(f"{args.survey} is unused: {lack}")
    return args.method or "paper", site.of_rows(np.arange(0)), None


def _rows(frame: Frame, locator: Locator, levels_db: Floats, fixes: Floats) -> list[Row]:
    points = frame.from_metres(fixes[:, :2])
    if frame.in_degrees:
        keys, points = ("lat", "lon", "radius_m"), points[:, ::-1].round(_DEGREE_DECIMALS)
    else:
        keys, points = ("x", "y", "radius_m"), points.round(_METRE_DECIMALS)
    values = np.column_stack([points, fixes[:, 2].round(_METRE_DECIMALS)]).tolist()
    readings = np.isfinite(levels_db[:, locator.used]).sum(axis=1).tolist()
    rows = []
    for index, places in enumerate(locator.places_heard(levels_db).tolist()):
        row = {"row": index + 1, **dict.fromkeys(keys), "receivers": readings[index]}
        if not np.isnan(values[index][2]):
            row |= dict(zip(keys, values[index], strict=True), reason=None)
        elif places < LEAST_PLACES:
            heard = f"heard by {counted(readings[index], 'usable receiver')}"
            heard += f" at {counted(places, 'place')}" if places < readings[index] else ""
            row["reason"] = f"{heard}, and it takes {LEAST_PLACES}"
        else:
            row["reason"] = "the locator gave no position"
        rows.append(row)
    return rows


def _figures(validation: Validation | None) -> Row | None:
    keys = ("rows", "areas", "area_m", "median_error_m")
    return validation and {key: round(getattr(validation, key), _METRE_DECIMALS) for key in keys}


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _print_table(rows: list[Row]) -> None:
    formats = {"row": "d", "lat": ".6f", "lon": ".6f", "receivers": "d"}
    keys = [key for key in rows[0] if key != "reason"]
    print("".join(f"{key:>13}" for key in keys))
    for row in rows:
        cells = ["-" if row[k] is None else format(row[k], formats.get(k, ".1f")) for k in keys]
        print("".join(f"{cell:>13}" for cell in cells), *filter(None, [row["reason"]]), sep="  ")


def _print_summary(method: str, validation: Validation | None, rows: list[Row]) -> None:
    if rows:
        found = sum(row["reason"] is None for row in rows)
        note(f"Placed {found:,} of {counted(len(rows), 'row')}, by {method}.")
    if validation:
        note(
            f"On {validation.areas} areas of {validation.area_m:.3g} m that were left out of the "
            f"training in turn, the median error was {validation.median_error_m:,.1f} m. The radii "
            "are scaled to hold nine in ten of those rows."
        )
    else:
        note("With no survey to test them on, the radii are only the method's own guess.")


def _export(path: Path, site: Site, locator: Locator) -> None:
    centre = site.receivers[list(site.names).index(BASESTATION)]
    site = replace(site, receivers=site.receivers - centre, positions=site.positions - centre)
    write_survey(path, site, locator)
