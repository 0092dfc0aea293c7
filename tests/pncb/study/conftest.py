from concurrent.futures import ThreadPoolExecutor

import pytest
from matplotlib.figure import Figure

from basestation.rates import Powers
from common.config.schema import Config
from pncb.plan.planner import Network
from pncb.study.findings import FINDINGS
from pncb.study.runner import load_study, run_tasks
from pncb.study.study import StudySettings


@pytest.fixture
def settings():
    config = Config()
    return StudySettings(config, Network(config.model, Powers(46, 30, 23), 0.0), seed=1, trials=4)


@pytest.fixture
def tables_of(settings, tmp_path):
    """Runs and draws a study in this process."""

    def run(name, trials, **flags):
        module, chosen = f"pncb.study.{name}", settings._replace(trials=trials)
        if resolve := getattr(load_study(module), "resolve", None):
            chosen = resolve(chosen._replace(options=flags))
        with ThreadPoolExecutor(1) as workers:
            results = run_tasks(module, chosen, workers, tmp_path / name)
        tables = load_study(module).tabulate(chosen, results)
        load_study(module).draw(figure := Figure(), chosen, tables)
        assert all(axes.has_data() for axes in figure.axes)
        findings = FINDINGS[name.replace("_", "-")](chosen, tables)
        assert any(character.isdigit() for line in findings for character in line)
        return tables

    return run
