"""`pncb study`: runs studies, and writes each one's figure, tables and settings."""

import argparse
import json
from pathlib import Path

from common.config.schema import Config
from pncb.plan.options import PAPER_POWERS, add_network_arguments, load_network, network_settings
from pncb.plan.planner import Network
from pncb.results.arguments import at_least
from pncb.results.figures import saved_figure
from pncb.results.folder import RunFolder
from pncb.results.provenance import plugin_digests, software_versions
from pncb.results.rows import Row, write_csv
from pncb.results.runner import checkpoint_path, progress_shown, run_tasks
from pncb.results.settings import as_used, name_unused, unused_overrides
from pncb.results.workers import add_worker_arguments, dask_workers, local_workers
from pncb.study.findings import FINDINGS
from pncb.study.flags import OWN_FLAGS, add_own_flags
from pncb.study.runner import load_study, study_tables, study_tasks
from pncb.study.study import CellStudy, Study, StudySettings, Tables
from pncb.study.uses import USES

FORMAT_VERSION = 1

# Each is the module of this package with the same name, in underscores.
STUDIES = {
    "selection-map": "the rate through each relay, and what choosing the nearest costs",
    "rate-comparison": "PNC-B against SC-PNC and four-slot, by user position",
    "densification": "what more relays gain",
    "snr-distribution": "the SNRs at the chosen relay, and the paper's Table II",
    "position-error": "the cost of an error in the user's estimated position",
    "location": "how well a UE is placed on a survey, and what Algorithm 1 loses by the error",
    "decoding": "decoding under power imbalance, and the paper's Table III, on its own channel",
    "sensitivity": "the relay's stages against SNR, beside an ideal one, on a flat channel",
    "error-rate": "block and bit error rates against SNR, for the cell's MCS, code, stages and air",
    "goodput": "every strategy in a running cell, by the UE's distance, channel and traffic",
    "mobility": "goodput and the lead over four-slot, against Doppler and delay spread",
    "scheduling": "goodput and fairness under each scheduler, by the number of UEs and the Doppler",
    "multi-cell": "each strategy among neighbours under each remedy, by formulas and by daemons",
    "thresholds": "the SNR that each rate needs: the base station's table",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument(
        "--out", type=Path, default=Path("out/study"), metavar="DIR", help="default: %(default)s"
    )
    shared.add_argument("--seed", type=at_least(0), default=1, help="default: %(default)s")
    shared.add_argument(
        "--trials", type=at_least(2), help="realisations a point; each study has its default"
    )
    add_worker_arguments(shared)
    shared.add_argument(
        "--json", action="store_true", help="print the files and the findings as JSON"
    )
    add_network_arguments(shared)
    studies = parser.add_subparsers(dest="study", metavar="STUDY", required=True)
    for name, summary in (STUDIES | {"all": "every study"}).items():
        own = studies.add_parser(name, help=summary, description=summary, parents=[shared])
        add_own_flags(name, own)


def run(args: argparse.Namespace) -> int:
    config, network = load_network(args)
    written, findings, checkpoints = {}, {}, []
    with (
        RunFolder(args.out) as folder,
        dask_workers(args.dask) if args.dask else local_workers(args.workers) as workers,
    ):
        # All are prepared first, so that the last cannot refuse a setting after an hour's work.
        names = STUDIES if args.study == "all" else [args.study]
        prepared = {name: _prepare(name, config, network, args) for name in names}
        tasks = {name: study_tasks(*prepared[name][:2]) for name in names}
        for name, (module, settings, provenance) in prepared.items():
            study = load_study(module)
            checkpoints.append(checkpoint_path(args.out, name, tasks[name]))
            if not checkpoints[-1].exists():
                folder.claim([checkpoints[-1].name])
            with progress_shown(name) as on_progress:
                results = run_tasks(tasks[name], workers, checkpoints[-1], on_progress)
            tables = study_tables(module, settings, results)
            written[name] = list(map(str, _write(folder, study, settings, tables, provenance)))
            findings[name] = FINDINGS[name](settings, tables)
        for checkpoint in checkpoints:
            checkpoint.unlink(missing_ok=True)
    if args.json:
        print(json.dumps({"version": FORMAT_VERSION, "studies": written, "findings": findings}))
    else:
        print(*(path for paths in written.values() for path in paths), sep="\n")
        for name, lines in findings.items():
            print(f"\n{name}:", *lines, sep="\n  ")
    return 0


def _prepare(
    name: str, config: Config, network: Network, args: argparse.Namespace
) -> tuple[str, StudySettings, Row]:
    """The study's module, its settings, and its record."""
    module = f"{__package__}.{name.replace('-', '_')}"
    study = load_study(module)
    settings = StudySettings(config, network, args.seed, args.trials or study.TRIALS)
    if resolve := getattr(study, "resolve", None):
        options = {key: getattr(args, key, None) for key in OWN_FLAGS}
        settings = resolve(settings._replace(options=options))
    return module, settings, _provenance(name, settings, args)


def _provenance(name: str, settings: StudySettings, args: argparse.Namespace) -> Row:
    """What the study uses. Whatever else the command line gave is named as unused."""
    uses, powers = USES[name](settings), settings.network.powers
    used = [*(network_settings(args) if uses.network else ()), *uses.settings]
    unused = unused_overrides(args.set, used)
    if not uses.network:
        flags = {"--relay-power-dbm": args.relay_power_dbm, "--ue-power-dbm": args.ue_power_dbm}
        unused += [flag for flag, value in flags.items() if value is not None]
        powers = PAPER_POWERS
    name_unused(f"study {name}", unused)
    return {
        "version": FORMAT_VERSION,
        "study": name,
        "seed": settings.seed,
        "trials": settings.trials,
        "software": software_versions(),
        "powers": powers._asdict(),
        "options": dict(settings.options),
        "plugins": plugin_digests(settings.config),
        "config": as_used(settings.config, used, uses.fixed),
        "unused": unused,
    }


def _write(
    folder: RunFolder,
    study: Study | CellStudy,
    settings: StudySettings,
    tables: Tables,
    provenance: Row,
) -> list[Path]:
    png, pdf, record = (folder.path / f"{provenance['study']}.{s}" for s in ("png", "pdf", "json"))
    sheets = [folder.path / f"{table}.csv" for table in tables]
    folder.claim([*_earlier_tables(record), *(path.name for path in (png, pdf, record, *sheets))])
    for path, rows in zip(sheets, tables.values(), strict=True):
        write_csv(path, rows)
    exported = [export(folder.path, tables)] if (export := getattr(study, "export", None)) else []
    with saved_figure(png, pdf) as figure:
        study.draw(figure, settings, tables)
    listed = {"tables": [path.name for path in sheets]}
    record.write_text(json.dumps(provenance | listed, indent=2) + "\n")
    return [png, pdf, *sheets, *exported, record]


def _earlier_tables(record: Path) -> list[str]:
    """Those of the study's last run here, which may have had more cases."""
    try:
        listed = json.loads(record.read_bytes())["tables"]
        return [path.name for path in record.parent.glob("*.csv") if path.name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []
