"""How well a UE can be placed from its levels, and what Algorithm 1 loses by the error.

Every figure is from areas left out of the training, and of the radius's calibration too. Rows of
one area are alike, so the intervals count areas and not rows.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from basestation.locators import LEAST_PLACES
from common.catalog import LOCATORS
from common.errors import UsageError
from common.link_model import Floats
from pncb.locate.validation import (
    FOLDS,
    Indices,
    area_side_m,
    errors_m,
    folds_of,
    placed,
    random_ranks,
    rows_to_test,
    trained,
    validate,
)
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study.location_relays import Scenes, scenes_of
from pncb.study.location_survey import StudiedSurvey, described, survey_of
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Draws for each row: of the receivers that are kept, and of the base station.
TRIALS = 3
_FEWER_RECEIVERS = (16, 12, 8, 6, 4, LEAST_PLACES)
_RESAMPLINGS = 1000
_PERCENTILES = range(1, 100)
#: The choices of relay that need no locator.
RULES = {
    "hindsight": "Best, with hindsight",
    "best": "Measured SNRs (best)",
    "true-position": "Algorithm 1, true position",
    "one-snr": "Algorithm 1, its own estimate",
}


def resolve(settings: StudySettings) -> StudySettings:
    methods = [name for name, entry in LOCATORS.items() if not entry.plugin]
    methods += {settings.config.cell.locator} - set(methods)
    return settings._replace(options={**described(settings), "methods": methods})


def tasks(settings: StudySettings) -> list[Row]:
    return [
        {"method": method, "split": split, "fold": fold}
        for method in settings.options["methods"]
        for split in ("areas", "random")
        for fold in range(FOLDS)
    ]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    site, _, areas = survey_of(settings)
    by_area = task["split"] == "areas"
    groups = areas if by_area else np.arange(len(areas))
    held_out = folds_of(groups, np.random.default_rng(settings.seed)) == task["fold"]
    training, rows = site.of_rows(~held_out), np.flatnonzero(held_out & rows_to_test(site))
    validation = validate(task["method"], training) if by_area else None
    locator = trained(task["method"], training, validation)
    result = {"rows": rows, "fixes": placed(locator, site.levels_db[rows])}
    if by_area:
        # Every method gets the same draws.
        rng = np.random.default_rng([settings.seed, task["fold"]])
        levels_db = np.repeat(site.levels_db[rows], settings.trials, axis=0)
        ranks = random_ranks(site, levels_db, rng)
        for count in _FEWER_RECEIVERS:
            result[f"fixes_{count}"] = placed(locator, np.where(ranks < count, levels_db, np.nan))
    return result


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    survey = survey_of(settings)
    site, source = survey.site, {"survey": settings.options["source"]}
    heard = float(np.median(np.isfinite(site.levels_db).sum(axis=1)))
    summary, curves, fewer, estimates = [], [], [], {}
    for (method, split), folds in grouped(results, "method", "split").items():
        rows, fixes = column(folds, "rows").astype(np.intp), _stacked(folds, "fixes")
        if np.isnan(fixes).all():
            raise UsageError(f"{method} placed no row: each needs {LEAST_PLACES} receivers")
        head, accuracy = source | {"method": method}, _accuracy(survey, rows, fixes)
        if split == "random":  # Its radii were never calibrated.
            accuracy = {k: v for k, v in accuracy.items() if not k.startswith(("radius", "cover"))}
        summary.append(head | {"split": split, "area_m": area_side_m(site)} | accuracy)
        if split == "random":
            continue
        estimates[method] = np.full_like(site.positions, np.nan)
        estimates[method][rows] = fixes[:, :2]
        errors = np.nanpercentile(errors_m(fixes, site.positions[rows]), _PERCENTILES).tolist()
        pairs = zip(_PERCENTILES, errors, strict=True)
        curves += [head | {"percentile": percent, "error_m": error} for percent, error in pairs]
        fewer.append(head | {"receivers": heard} | accuracy)
        for count in (count for count in _FEWER_RECEIVERS if count < heard):
            thinned = np.repeat(rows, settings.trials), _stacked(folds, f"fixes_{count}")
            fewer.append(head | {"receivers": count} | _accuracy(survey, *thinned))
    rng, rows = np.random.default_rng(settings.seed), np.flatnonzero(rows_to_test(site))
    scenes = scenes_of(survey, settings.network, rows, settings.trials, rng)
    return {
        "location": summary,
        "location-errors": curves,
        "location-receivers": fewer,
        "location-relays": [source | row for row in _relay_rows(scenes, survey.areas, estimates)],
    }


def _stacked(folds: list[Row], key: str) -> Floats:
    return np.vstack([np.reshape(fold[key], (-1, 3)) for fold in folds])


def _accuracy(survey: StudiedSurvey, rows: Indices, fixes: Floats) -> Row:
    found = np.isfinite(fixes[:, 2])
    errors = errors_m(fixes, survey.site.positions[rows])[found]
    radii_m, areas = fixes[found, 2], survey.areas[rows[found]]
    counts = {"placed": int(found.sum()), "unplaced": int((~found).sum())}
    return {
        **counts,
        "areas": len(np.unique(areas)),
        **_resampled("median_m", np.median, errors, areas),
        **_resampled("p90_m", lambda each: np.percentile(each, 90), errors, areas),
        **_resampled("coverage_percent", np.mean, 100.0 * (errors <= radii_m), areas),
        "radius_m": float(np.median(radii_m)) if found.any() else np.nan,
    }


def _resampled(
    name: str, statistic: Callable[[Floats], np.floating], values: Floats, areas: Indices
) -> Row:
    """With the bootstrap's interval, from drawing whole areas."""
    if not len(values):
        return dict.fromkeys((name, f"{name}_low", f"{name}_high"), np.nan)
    parts = [values[areas == area] for area in np.unique(areas)]
    draws = np.random.default_rng(0).integers(len(parts), size=(_RESAMPLINGS, len(parts)))
    spread = [statistic(np.concatenate([parts[n] for n in draw])) for draw in draws.tolist()]
    low, high = np.percentile(spread, [2.5, 97.5]).tolist()
    return {name: float(statistic(values)), f"{name}_low": low, f"{name}_high": high}


def _relay_rows(scenes: Scenes, areas: Indices, estimates: dict[str, Floats]) -> list[Row]:
    if not len(scenes.seen):
        return []
    believed = {"true-position": scenes.positions, "one-snr": scenes.by_one_snr()}
    believed |= {f"locator:{method}": places[scenes.seen] for method, places in estimates.items()}
    choices = {"hindsight": scenes.best(scenes.scored_db), "best": scenes.best(scenes.seen_db)}
    choices |= {rule: scenes.nearest_optimum(places) for rule, places in believed.items()}
    area = np.unique(areas[scenes.seen], return_inverse=True)[1]
    totals = {rule: np.bincount(area, scenes.rates(chosen)) for rule, chosen in choices.items()}
    rows, nowhere = [], np.full_like(scenes.positions, np.nan)
    for rule, total in totals.items():
        row = {"rule": rule, "decisions": len(area)}
        row |= intervals.ratio("rate", total, np.bincount(area).astype(float))
        for name, rival in (("true", totals["true-position"]), ("best", totals["best"])):
            row |= intervals.ratio(f"loss_to_{name}_percent", 100 * (rival - total), rival)
        errors = errors_m(believed.get(rule, nowhere), scenes.positions)
        found = np.isfinite(errors)
        rows.append(row | _resampled("median_m", np.median, errors[found], area[found]))
    return rows


def label_of(rule: str) -> str:
    return (
        RULES.get(rule) or f"Algorithm 1, {LOCATORS[rule.removeprefix('locator:')].label.lower()}"
    )


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 5.6)
    halves = figure.add_gridspec(2, height_ratios=[3, 2])
    top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    left, right = top.subplots(1, 2)
    fewer = grouped(tables["location-receivers"], "method")
    for (method,), rows in grouped(tables["location-errors"], "method").items():
        label = LOCATORS[method].label
        left.plot(column(rows, "error_m"), column(rows, "percentile"), label=label)
        intervals.draw_band(right, fewer[method,], "receivers", "median_m", marker="o")
    left.set(title="(a) On areas left out", xlabel="Error (m)", ylabel="Rows at or below (%)")
    left.set(xlim=(0, None), ylim=(0, 100))
    left.legend(loc="lower right")
    right.set(title="(b) With fewer receivers", xlabel="Receivers", ylabel="Median error (m)")
    right.set(ylim=(0, None), xticks=np.unique(column(tables["location-receivers"], "receivers")))
    if rows := tables["location-relays"]:
        _draw_rates(bottom.subplots(), rows)
    source = settings.options["source"]
    title = f"Survey: {source}" if "survey" in settings.options else "Simulated on the virtual air"
    figure.suptitle(title, fontsize=9, parse_math=False)


def _draw_rates(axes: "Axes", rows: list[Row]) -> None:
    rows = sorted(rows, key=lambda row: row["rate"])
    axes.barh(
        [label_of(row["rule"]) for row in rows],
        column(rows, "rate"),
        xerr=intervals.error_bars(rows, "rate"),
        color=["C4" if row["rule"] in ("best", "hindsight") else "C5" for row in rows],
    )
    axes.set_title("(c) The receivers as relays, with modelled onward links")
    axes.set_xlabel("Mean PNC-B rate by equation 9 (bit/s/Hz each way)")
    axes.grid(False, axis="y")


def findings(settings: StudySettings, tables: Tables) -> list[str]:
    def short(value: float) -> str:
        return f"{value:,.0f}" if value >= 20 else f"{value:.2g}"

    def span(row: Row, name: str) -> str:
        return f"{short(row[name])} ({short(row[f'{name}_low'])} to {short(row[f'{name}_high'])})"

    first = tables["location"][0]
    source = first["survey"] if "survey" in settings.options else "A survey on the virtual air"
    lines = [f"{source}: {first['areas']} areas of {first['area_m']:.3g} m, each left out in turn."]
    fewest = {row["method"]: row for row in tables["location-receivers"]}
    for (method,), (row, shuffled) in grouped(tables["location"], "method").items():
        lines.append(
            f"{method}: a median error of {span(row, 'median_m')} m, and "
            f"{short(fewest[method]['median_m'])} with {fewest[method]['receivers']:g} receivers. "
            f"Its radius holds {span(row, 'coverage_percent')}%. A random split would say "
            f"{short(shuffled['median_m'])} m."
        )
    lines.append("A random split flatters a map: it tests rows beside those that it trained on.")
    for row in tables["location-relays"]:
        label = label_of(row["rule"])
        to_best = f"{intervals.in_words(row, 'loss_to_best_percent', 1)}% to measured SNRs"
        to_true = f"{intervals.in_words(row, 'loss_to_true_percent', 1)}% to the true position"
        if row["rule"] == "true-position":
            lines.append(f"{label}: loses {to_best}.")
        elif row["rule"] not in ("hindsight", "best"):
            lines.append(f"{label}, {span(row, 'median_m')} m out: loses {to_true}, and {to_best}.")
    if tables["location-relays"]:
        return [*lines, "The survey gives the UE's links. The relays' onward links are modelled."]
    return [
        *lines,
        "No relay choice was scored. That takes rows close to each other, from half to all of "
        "model.cell_radius_m from a receiver.",
    ]
