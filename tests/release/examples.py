"""Runs release 0.2.0's examples. As a program, it runs those that add plug-ins to their process."""

import json
import runpy
import shutil
from pathlib import Path
from unittest.mock import patch

from pncb.client import SimulatedCell
from tests.release.pinned import DATA_0_2_0, pncb_json

EXAMPLES = DATA_0_2_0 / "examples"
#: Air time is cheap with these.
NARROW = ["radio.sample_rate=1e6", "cell.frame_ms=20"]


def narrow_cell(config, overrides=()):
    return SimulatedCell(config, [*overrides, *NARROW])


def run_example(name):
    """Return its variables, and the words of each line that it printed."""
    printed = []
    with patch("pncb.client.SimulatedCell", narrow_cell):
        names = {"print": lambda *words: printed.append(words)}
        return runpy.run_path(str(EXAMPLES / f"{name}.py.txt"), names), printed


def copy_examples():
    """To where the manual has them, below the working folder."""
    Path("examples/plugins").mkdir(parents=True)
    shutil.copy(EXAMPLES / "cell.toml", "examples")
    for plugin in EXAMPLES.glob("plugins/*.py.txt"):
        shutil.copy(plugin, f"examples/plugins/{plugin.stem}")


def cell_totals(*overrides):
    with narrow_cell("examples/cell.toml", overrides) as cell:
        return cell.run(0.2, warm_up_seconds=0.8)


def replayed_blocks(recording, *overrides):
    path = DATA_0_2_0 / f"recordings/{recording}.sigmf-meta"
    (burst,) = pncb_json("replay", path, *(f"--set={item}" for item in overrides))["bursts"]
    return burst["blocks"]


def run_plugins():
    copy_examples()
    exact_xor = ["cell.plugins=examples/plugins/exact_xor.py", "cell.stages=exact_xor,sic"]
    max_min = ["cell.plugins=examples/plugins/max_min.py", "cell.selection=max-min"]
    run_example("plugins-1")
    return {
        "loudest": run_example("tutorial-2")[1],
        "max_min": cell_totals(*max_min),
        "exact_xor": cell_totals("cell.mcs=qpsk-1/2", *exact_xor),
        "replayed": {
            "exact_xor": replayed_blocks("ldpc-qpsk", *exact_xor),
            "ue_alone": replayed_blocks("ldpc", "cell.stages=rmud,ue_alone"),
        },
    }


if __name__ == "__main__":
    print(json.dumps(run_plugins()))
