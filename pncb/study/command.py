"""`pncb study`: runs studies, and writes each one's figure, tables and settings."""

import argparse
import json
from pathlib import Path

from common.config.load import to_tables
from pncb.plan.options import add_network_arguments, load_network
from pncb.results.arguments import at_least
from pncb.results.figures import saved_figure
from pncb.results.provenance import plugin_digests, software_versions
from pncb.results.rows import write_csv
from pncb.results.workers import dask_workers, local_workers
from pncb.study.findings import FINDINGS
from pncb.study.flags import OWN_FLAGS, add_own_flags
from pncb.study.runner import checkpoint_path, load_study, run_tasks
from pncb.study.study import Study, StudySettings, Tables

FORMAT_VERSION = 1

# Each is the module of this package with the same name, in underscores.
STUDIES = {
    "selection-map": "the rate through each relay, and what choosing the nearest costs",
    "rate-comparison": "PNC-B against SC-PNC and four-slot, by user position",
    "densification": "what more relays gain",
    "snr-distribution": "the SNRs at the chosen relay, and the paper's Table II",
    "position-error": "the cost of an error in the user's estimated position",
    "decoding": "decoding under power imbalance, and the paper's Table III, on its own channel",
    "sensitivity": "the relay's stages against SNR, beside an ideal one, on a flat channel",
    "error-rate": "block and bit error rates against SNR, for the cell's MCS, code, stages and air",
    "goodput": "every strategy in a running cell, by the UE's distance, channel and traffic",
    "mobility": "goodput and the lead over four-slot, against Doppler and delay spread",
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
    where = shared.add_mutually_exclusive_group()
    where.add_argument("--workers", type=at_least(1), help="processes; default: one a core")
    where.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler's cluster")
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
    args.out.mkdir(parents=True, exist_ok=True)
    written, findings, checkpoints = {}, {}, []
    with dask_workers(args.dask) if args.dask else local_workers(args.workers) as workers:
        for name in STUDIES if args.study == "all" else [args.study]:
            module = f"{__package__}.{name.replace('-', '_')}"
            study = load_study(module)
            settings = StudySettings(config, network, args.seed, args.trials or study.TRIALS)
            if resolve := getattr(study, "resolve", None):
                options = {key: getattr(args, key, None) for key in OWN_FLAGS}
                settings = resolve(settings._replace(options=options))
            checkpoints.append(checkpoint_path(args.out, module, settings))
            tables = study.tabulate(settings, run_tasks(module, settings, workers, checkpoints[-1]))
            written[name] = [str(path) for path in _write(args.out, name, study, settings, tables)]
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


def _write(
    folder: Path, name: str, study: Study, settings: StudySettings, tables: Tables
) -> list[Path]:
    sheets = [folder / f"{table}.csv" for table in tables]
    for path, rows in zip(sheets, tables.values(), strict=True):
        write_csv(path, rows)
    exported = [export(folder, tables)] if (export := getattr(study, "export", None)) else []
    png, pdf, record = (folder / f"{name}.{suffix}" for suffix in ("png", "pdf", "json"))
    provenance = {
        "version": FORMAT_VERSION,
        "study": name,
        "seed": settings.seed,
        "trials": settings.trials,
        "tables": [path.name for path in sheets],
        "software": software_versions(),
        "powers": settings.network.powers._asdict(),
        "options": dict(settings.options),
        "plugins": plugin_digests(settings.config),
        "config": to_tables(settings.config),
    }
    record.write_text(json.dumps(provenance, indent=2) + "\n")
    with saved_figure(png, pdf) as figure:
        study.draw(figure, settings, tables)
    return [png, pdf, *sheets, *exported, record]
