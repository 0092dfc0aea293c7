"""What the demo shows after its files: the paper's relay at work, and PNC-B beside its rivals."""

from collections import Counter
from pathlib import Path

import numpy as np
from rich.console import Console

from common.catalog import PAPER_STAGES, STRATEGIES
from common.config.schema import Config
from pncb.compare.comparison import comparisons_of, tasks_of
from pncb.compare.point import Point
from pncb.compare.schemes import schemes_for
from pncb.compare.table import conditions_text, table_text
from pncb.demo import display
from pncb.experiment.trials import Impairments, Trials
from pncb.results.runner import run_tasks
from pncb.results.workers import local_workers
from pncb.study import pairs

#: A rate, and the SNRs of the UE and the base station at the relay. The first is the paper's own,
#: and the last has the SNRs of the demo's cell.
_CASES = (
    ("bpsk-1/2", 7.0, 7.5),
    ("bpsk-1/2", 3.0, 3.5),
    ("qpsk-1/2", 7.5, 10.5),
    ("16qam-2/3", 15.5, 25.7),
)
_COLLISIONS = 100
_DELAY_SPREAD_NS = 100.0
_OUTCOMES = (*PAPER_STAGES, "partial", "failed")
#: `auto` is no rival: it chooses among these.
_STRATEGIES = [name for name in STRATEGIES if name != "auto"]
_COUNTED_SECONDS = 0.5

_IDEA = (
    "The base station and the UE (user equipment) send at the same instant. The relay decodes the "
    "XOR of their two blocks from the collision and broadcasts it, and each end XORs out its own. "
    "This is physical-layer network coding (PNC). The relay tries three stages in turn:"
)
_STAGES = {
    "xor_cd": "XOR channel decoding: decodes the XOR directly",
    "rmud": "reduced-constellation multi-user detection: decodes each sender",
    "sic": "successive interference cancellation: subtracts the stronger first",
}
_WHY_SIC = (
    "Fast rates lean on SIC: two dense constellations add up to points too close for XOR-CD to "
    "tell apart, but a much stronger sender can still be decoded and subtracted."
)
_RIVALS = {
    "pnc-b": "a collision and a broadcast, each as long as it needs",
    "sc-pnc": "selection cooperation: its own choice of relay, and equal phases",
    "three-slot": "the ends send in turn, and the relay broadcasts the XOR",
    "four-slot": "the relay forwards each block by itself",
    "direct": "no relay",
}


def count_outcomes(mcs: str, ue_db: float, basestation_db: float) -> Counter[str]:
    trials = Trials(pairs.shape_of(mcs), Impairments(delay_spread_ns=_DELAY_SPREAD_NS))
    rng, counts = np.random.default_rng(1), Counter[str]()
    for _ in range(_COLLISIONS):
        sent = trials.send(rng, ue_db, basestation_db)
        counts.update(trials.receive(sent, PAPER_STAGES).outcomes)
    return counts


def show_stages(console: Console) -> None:
    _heading(console, "The paper's relay")
    console.print(_IDEA)
    _glossary(console, _STAGES)
    table = display.table("Rate", "UE, dB", "Base, dB", *_OUTCOMES)
    for mcs, ue_db, basestation_db in _CASES:
        counts = count_outcomes(mcs, ue_db, basestation_db)
        table.add_row(
            mcs, f"{ue_db:g}", f"{basestation_db:g}", *(str(counts[o]) for o in _OUTCOMES)
        )
    conditions = (
        f"Each row is {_COLLISIONS} collisions of 1,500-byte blocks, decoded just now, by the "
        "stage that recovered the XOR; partial means that only one sender's block came out. "
        f"Convolutional code, {_DELAY_SPREAD_NS:g} ns of delay spread, random timing and carrier "
        "offsets. The first row has one of the paper's pairs of signal-to-noise ratios; the others "
        "are chosen so that XOR-CD needs help."
    )
    console.print(table, "", conditions, "", _WHY_SIC, sep="\n")


def show_rivals(console: Console, config: Config, path: Path | None) -> None:
    """Only for the demo's own cell: another may need minutes, or have real radios."""
    _heading(console, "PNC-B beside its rivals")
    if path:
        console.print(f"To compare them in your cell: pncb compare --config {path}")
        return
    _glossary(console, {STRATEGIES[name].label: text for name, text in _RIVALS.items()})
    points = [Point({}, config, schemes_for(_STRATEGIES), [config.air.seed], _COUNTED_SECONDS)]
    with local_workers(None) as workers, display.progress_bars(console) as bars:
        task = bars.add_task("Running each on the same air", total=None, note="")
        results = run_tasks(
            tasks_of(points),
            workers,
            on_progress=lambda done, total: bars.update(task, completed=done, total=total),
        )
    comparisons = comparisons_of(points, results)
    console.print(table_text(comparisons, notes=False), soft_wrap=True)
    caveat = (
        "No decoder is short of time here. `pncb compare` gives intervals, and says whether this "
        "host could keep up in real time."
    )
    console.print("", f"{conditions_text(comparisons)} {caveat}", sep="\n")


def _heading(console: Console, text: str) -> None:
    console.print()
    console.rule(text, align="left", style="none")


def _glossary(console: Console, meanings: dict[str, str]) -> None:
    width = max(map(len, meanings))
    console.print(*(f"  {term:{width}}  {text}" for term, text in meanings.items()), "", sep="\n")
