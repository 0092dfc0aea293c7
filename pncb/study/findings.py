"""Each study's result in a few lines, read from its tables. A ± is a 95% interval."""

import math
from collections.abc import Callable

from common.catalog import STRATEGIES
from common.fec.codes import code_named
from pncb.compare.schemes import OURS
from pncb.plan.planner import STAND_IN_NOTE
from pncb.results.intervals import in_words
from pncb.results.rows import Row, grouped
from pncb.study import goodput, location, multi_cell, scheduling
from pncb.study.study import StudySettings, Tables

_OWN_CHANNEL = "`pncb study error-rate` takes every [air] setting"


def _selection_map(settings: StudySettings, tables: Tables) -> list[str]:
    best = max(tables["selection-map"], key=lambda row: row["rate"])
    worst = max(tables["selection-map-nearest"], key=lambda row: row["mean_loss_percent"])
    return [
        f"The best relay is at ({best['x_m']:g}, {best['y_m']:g}) m: {best['rate']:.4f} bit/s/Hz.",
        f"Taking the one nearest the optimum costs {in_words(worst, 'mean_loss_percent')}% of the "
        f"rate on average where it costs most, with relays every {worst['spacing_m']} m.",
    ]


def _rate_comparison(settings: StudySettings, tables: Tables) -> list[str]:
    lines = [
        f"Relays every {row['spacing_m']:g} m, chosen from {row['chosen_from']} SNRs: "
        f"Algorithm 1 gets {in_words(row, 'over_sc_pnc', 3)} times SC-PNC's rate, and "
        f"{in_words(row, 'over_equal_phases_best', 3)} times the most that any threshold gives it."
        for row in tables["rate-comparison-overall"]
        if row["scheme"] == OURS
    ]
    return lines + [STAND_IN_NOTE] * settings.network.outage_stands_in


def _densification(settings: StudySettings, tables: Tables) -> list[str]:
    lines = [
        f"{STRATEGIES[scheme].label}, {use} relays: from {rows[0]['relays_per_km2']:g} to "
        f"{rows[-1]['relays_per_km2']:g} a km2, {in_words(rows[-1], 'rate_gain')} times the rate."
        for (use, scheme), rows in grouped(tables["densification"], "relay_use", "scheme").items()
    ]
    return lines + [STAND_IN_NOTE] * settings.network.outage_stands_in


def _snr_distribution(settings: StudySettings, tables: Tables) -> list[str]:
    lines = []
    for (fading,), rows in grouped(tables["snr-distribution-table-ii"], "fading").items():
        gaps = [abs(row["probability"] - row["paper"]) for row in rows]
        lines.append(
            f"With fading = {fading}, the paper's Table II is off by "
            f"{sum(gaps) / len(gaps):.2f} on average, and {max(gaps):.2f} at most."
        )
    return lines


def _position_error(settings: StudySettings, tables: Tables) -> list[str]:
    lines = []
    for (kind,), rows in grouped(tables["position-error"], "error_in").items():
        worst = max(rows, key=lambda row: row["loss_percent"])
        lines.append(
            f"An RMS error of {worst['rms_error']:g} in {kind} costs up to "
            f"{in_words(worst, 'loss_percent', 1)}% of the mean rate."
        )
    return lines


def _decoding(settings: StudySettings, tables: Tables) -> list[str]:
    lines = []
    for (mcs, experiment), rows in grouped(tables["decoding"], "mcs", "experiment").items():
        if experiment != "balance":
            alone, cascade, joint = (_mean(rows, stage) for stage in ("xor_cd", "sic", "joint"))
            lines.append(
                f"{mcs}, {experiment} pairs: XOR-CD recovers {alone:.1%} of blocks, the paper's "
                f"cascade {cascade:.1%}, and with joint {joint:.1%}."
            )
    scope = "This is the paper's code, and of [air] only delay_spread_ns counts."
    return [*lines, f"{scope} {_OWN_CHANNEL}."]


def _sensitivity(settings: StudySettings, tables: Tables) -> list[str]:
    code = code_named(settings.config.cell.code).label
    lines = [
        f"BPSK 1/3, {code} code, {tables['sensitivity'][0]['block_bytes']}-byte blocks, on a flat "
        f"channel whatever [air] says. {_OWN_CHANNEL}."
    ]
    for row in tables["sensitivity-loss"]:
        if row["stage"] == "joint" and math.isfinite(row["real_snr_db"]):
            lines.append(
                f"Senders {row['gap_db']} dB apart, with joint: 90% of blocks at "
                f"{row['real_snr_db']:.2f} dB, where the ideal receiver needs "
                f"{row['ideal_snr_db']:.2f}."
            )
    return lines


def _error_rate(settings: StudySettings, tables: Tables) -> list[str]:
    lines = []
    for (gap_db,), rows in grouped(tables["error-rate"], "gap_db").items():
        row = next((row for row in rows if row["bler"] <= 0.1), rows[-1])
        curve = "UE alone" if gap_db is None else f"XOR, base station {gap_db:+g} dB"
        lines.append(
            f"{curve}: {row['bler']:.1%} ({row['bler_low']:.1%} to {row['bler_high']:.1%}) "
            f"of blocks fail at {row['snr_db']:g} dB."
        )
    return lines


def _goodput(settings: StudySettings, tables: Tables) -> list[str]:
    lines = []
    for case, rows in goodput.rows_by_case(settings, tables).items():
        curves = grouped(rows, "scheme")
        if ours := [r for r in curves[goodput.PAPERS.name,] if math.isfinite(r["over_rival"])]:
            ours.sort(key=lambda row: row["over_rival"])
            auto = min(curves["auto",], key=lambda row: row["over_best_fixed"])
            lines.append(
                f"{case}: PNC-B carries from {_lead(ours[0])} to {_lead(ours[-1])}. At worst, auto "
                f"carries {in_words(auto, 'over_best_fixed')} times the best fixed strategy."
            )
        else:
            lines.append(f"{case}: no rival carries anything.")
    return lines


def _lead(row: Row) -> str:
    return f"{in_words(row, 'over_rival')} times {row['rival']} at {row['distance_m']:g} m"


def _mobility(settings: StudySettings, tables: Tables) -> list[str]:
    ours = [row for row in tables["mobility"] if row["scheme"] == OURS]
    lines = ["PNC-B's Mbit/s each way, and its lead over four-slot:"]
    for (fading, hz, ns), rows in grouped(ours, "fading", "doppler_hz", "delay_spread_ns").items():
        channel = "still" if fading == "none" else f"{hz:g} Hz, {ns:g} ns"
        results = (
            f"{row['radios']} {in_words(row, 'goodput_mbps')} ({in_words(row, 'over_four_slot')})"
            for row in rows
        )
        lines.append(f"{channel + ':':<17}{', '.join(results)}")
    return lines


def _thresholds(settings: StudySettings, tables: Tables) -> list[str]:
    reached = [row for row in tables["thresholds"] if row["snr_db"] is not None]
    curves, lines = grouped(reached, "receiver", "gap_db"), []
    for key, words in ((("lone", None), "One sender"), (("joint", 0), "Equal powers, with joint")):
        if rows := sorted(curves.get(key, ()), key=lambda row: row["bits"]):
            ends = (f"{row['mcs']} needs {row['snr_db']:g} dB" for row in (rows[0], rows[-1]))
            lines.append(f"{words}: {', and '.join(ends)}.")
    return lines


def _mean(rows: list[Row], key: str) -> float:
    return float(sum(row[key] for row in rows) / len(rows))


FINDINGS: dict[str, Callable[[StudySettings, Tables], list[str]]] = {
    "selection-map": _selection_map,
    "rate-comparison": _rate_comparison,
    "densification": _densification,
    "snr-distribution": _snr_distribution,
    "position-error": _position_error,
    "location": location.findings,
    "decoding": _decoding,
    "sensitivity": _sensitivity,
    "error-rate": _error_rate,
    "goodput": _goodput,
    "mobility": _mobility,
    "scheduling": scheduling.findings,
    "multi-cell": multi_cell.findings,
    "thresholds": _thresholds,
}
