"""What the report's page says, from top to bottom."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from pncb.report.analysis import Report, fault_counters, flows, summary_of
from pncb.report.distributions import SHARES, quantiles
from pncb.report.figures import MAX_RATES, MAX_ROWS, MAX_USERS
from pncb.report.gather import DETAILED_SEGMENTS, SHOWN_PAIRS, Part
from pncb.report.markup import Html, Number, document, figure, number, table, tag
from pncb.report.records import Fault
from pncb.report.sheets import Row
from pncb.report.timeline import Segment
from pncb.results.summary import FORMAT_VERSION, OUTCOME_NAMES

_RHO = Html("&rho;<sub>MA</sub>")
_SECTIONS = {
    "Goodput and delay": {
        "goodput": "Goodput and delay over air time. Goodput is checked user data, counted as its "
        "receiver hands it on. Delay runs from queueing to acknowledgement, so it includes the "
        f"sender's queue and the way back. Gaps have no data. At most {MAX_USERS} UEs are drawn."
    },
    "Relay choices and fractions": {
        "relays": "The relay in force, and the multiple-access phase's share of the symbols. The "
        "dotted line is the paper's optimum for PNC-B with lattice codes, at the measured SNRs."
    },
    "SNR distributions": {
        "link-snr": "Each link's SNR over all segments. It is the receiver's running estimate, "
        f"weighted by air time, so it hides fast fading. At most {MAX_ROWS} links are drawn.",
        "block-snr": "The SNR at which blocks reached their relay, over all segments. It is "
        "measured on each burst, to 0.5 dB.",
    },
    "Decoding": {
        "stages": "What became of the blocks in each segment. A stage gets only those that the "
        "stages before it failed.",
        "snr-pairs": "Success by SNR pair, over all segments and relays. Each column adds stages "
        f"to the one before. At most {MAX_RATES} rates are drawn, the commonest. A square may hold "
        "only a few blocks: decoding.csv has the counts.",
    },
    "Faults": {
        "faults": "When warnings, errors and restarts were logged. Each segment lists its own."
    },
}


def render(report: Report, figures: dict[str, bytes]) -> str:
    return document("pncb report", _body(report, figures))


def _body(report: Report, figures: dict[str, bytes]) -> Iterator[Html]:
    findings = report.findings
    yield tag("h1", "pncb report")
    yield tag(
        "p",
        f"{findings.timeline.end_seconds:,.2f} s of air time, from the logs of "
        f"{', '.join(report.totals)}.",
    )
    if report.notes:
        yield tag("ul", *(tag("li", note) for note in report.notes))
    yield from _totals(report)
    parts = list(zip(findings.timeline.segments, findings.parts, strict=True))
    yield tag("h2", "Segments")
    yield _overview(parts)
    for heading, captions in _SECTIONS.items():
        yield tag("h2", heading)
        drawn = [name for name in captions if name in figures]
        for name in drawn:
            yield figure(figures[name], f"{captions[name]} ({name}.pdf)")
        if not drawn:
            yield tag("p", "The logs hold nothing to draw here.")
    yield tag("h2", "Each segment")
    if len(parts) > DETAILED_SEGMENTS:
        yield tag("p", f"These are the first {DETAILED_SEGMENTS}. The CSV tables hold them all.")
    for segment, part in parts[:DETAILED_SEGMENTS]:
        yield tag("h3", f"{segment.number}: {_name(segment)}")
        yield from (_relays(part), _outcomes(summary_of(part.totals)), _pairs(part.pairs))
        yield from (_snrs(part), *_faults(part))
    yield from _sources(report)


def _totals(report: Report) -> Iterator[Html]:
    summary, reset = summary_of(report.totals), report.findings.timeline.reset_seconds
    yield tag("h2", "Totals")
    yield tag(
        "p",
        "Since each node's last counter reset" + (f", at {reset:,.2f} s" if reset else ", if any"),
        f": {summary['air_seconds']:,.2f} s of air time in {summary['wall_seconds']:,.1f} s "
        f"({summary['clock'] or 'unknown'} clock), {summary['bursts']:,} bursts, "
        f"{summary['late_bursts']:,} late.",
    )
    rows = (
        [
            ue["name"],
            *(number(ue[key], 3, 1e-6) for key in ("down_bps", "up_bps")),
            *(ue[key] or "\u2013" for key in ("relay", "ma_mcs", "bc_mcs")),
            number(ue["rho_ma"], 3),
        ]
        for ue in summary["ues"]
    )
    headings = ["UE", "Down (Mbit/s)", "Up (Mbit/s)", "Relay", "To relay", "From relay", _RHO]
    yield table("Goodput, and the last plan in force", headings, rows)
    yield _outcomes(summary)


def _overview(parts: list[tuple[Segment, Part]]) -> Html:
    rows = []
    for segment, part in parts:
        head = [number(segment.number), _name(segment), number(segment.start_seconds, 2)]
        both = list(flows(part))
        for down, up in zip(both[::2], both[1::2], strict=True):
            seconds = [number(flow["seconds"], 2) for flow in (down, up)]
            rates = [number(flow["goodput_bps"], 3, 1e-6) for flow in (down, up)]
            delays = [number(flow["delay_ms"], 1) for flow in (down, up)]
            rows.append([*head, down["ue"], *seconds, *rates, *delays])
        if not both:
            rows.append([*head, "\u2013", *[number(None)] * 6])
    quantities = ("Logged {} (s)", "Goodput {} (Mbit/s)", "Delay {} (ms)")
    headings = [quantity.format(way) for quantity in quantities for way in ("down", "up")]
    return table(
        "From each marker to the next. A rate is over the air time that its receiver logged.",
        ["No.", "Marker", "Start (s)", "UE", *headings],
        rows,
    )


def _relays(part: Part) -> Html:
    rows = (
        [
            *(row[key] for key in ("ue", "relay", "strategy")),
            number(row["seconds"], 2),
            number(row["share"], 1, 100),
            *(number(row[key], 3) for key in ("rho_ma", "paper_rho_ma")),
        ]
        for row in part.relays
    )
    headings = ["UE", "Relay", "Strategy", "Time (s)", "Share (%)", _RHO, Html(f"Paper's {_RHO}")]
    return table("Relay choices, with mean fractions", headings, rows)


def _outcomes(summary: dict[str, Any]) -> Html:
    counts = [summary["decoded_by"][name] for name in OUTCOME_NAMES]
    blocks = sum(counts)
    if not blocks:
        return Html()
    shares = (number(count / blocks, 1, 100) for count in counts)
    rows = [["Blocks", *map(number, counts)], ["Share (%)", *shares]]
    return table("Blocks at the relays, by result", ["", *OUTCOME_NAMES.values()], rows)


def _pairs(pairs: list[Row]) -> Html:
    shares = {
        "xor_cd_success": "XOR\u2011CD",
        "paper_success": "+ RMUD, SIC",
        "success": "All stages",
    }
    trials = {"gain": "Gain", "rmud_share": "RMUD", "sic_share": "SIC", "both_share": "Both"}
    caption = (
        f"Success in percent at each relay's {SHOWN_PAIRS} commonest SNR pairs (base station, UE)."
    )
    if any(row["rmud_share"] is not None for row in pairs):
        caption += (
            " As in the paper's Table III, Gain is what RMUD and SIC add, each tried alone, and the"
            " last three columns are their shares of it."
        )
    else:
        trials = {}
    snr_keys = ("basestation_snr_db", "ue_snr_db")
    rows = (
        [
            *(row[key] for key in ("relay", "ue", "mcs")),
            Number(", ".join(number(row[key], 1) for key in snr_keys)),
            number(row["blocks"]),
            *(number(row[key], 1, 100) for key in shares),
            Number("\u2013".join(number(row[f"success_{end}"], 1, 100) for end in ("low", "high"))),
            *(number(row[key], 1, 100) for key in trials),
        ]
        for row in sorted(
            pairs, key=lambda r: (r["relay"], r["mcs"], [r[k] or 0 for k in snr_keys])
        )
    )
    head = ["Relay", "UE", "Rate", "SNRs (dB)", "Blocks"]
    return table(caption, [*head, *shares.values(), "95% interval", *trials.values()], rows)


def _snrs(part: Part) -> Html:
    rows = [
        [*link, *(number(snr_db, 1) for snr_db in quantiles(histogram))]
        for link, histogram in sorted(part.link_snrs.items())
    ]
    headings = ["From", "To", *(f"{share:.0%}" for share in SHARES)]
    shown = table("Quantiles of each link's SNR over air time, in dB", headings, rows)
    return shown and tag("details", tag("summary", "Link SNRs"), shown)


def _faults(part: Part) -> Iterator[Html]:
    counters = ([r["node"], r["counter"], number(r["count"])] for r in fault_counters(part))
    yield table("Fault counters that rose", ["Node", "Counter", "Count"], counters)
    rows = (
        [*kind, number(found.count), number(found.first.air_seconds, 2), item.details[:300]]
        for kind, found in part.faults.items()
        if isinstance(item := found.first.item, Fault)
    )
    headings = ["Node", "Event", "Count", "First at (s)", "Details of the first"]
    yield table("Warnings, errors and restarts", headings, rows)


def _sources(report: Report) -> Iterator[Html]:
    yield tag("h2", "Sources")
    rows = (
        [s.file, *map(number, (s.lines, s.repeated, s.foreign, s.damaged, s.other_version))]
        for s in report.sources
    )
    headings = ["File", "Read", "Repeats dropped", "Foreign", "Cut or damaged", "Other version"]
    yield table("Lines in each file", headings, rows)
    yield tag("p", f"Made by pncb {version('pncb')}; report format {FORMAT_VERSION}.")


def _name(segment: Segment) -> str:
    return "(before any marker)" if segment.marker is None else segment.marker
