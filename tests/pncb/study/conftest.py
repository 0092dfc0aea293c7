import pytest
from matplotlib.figure import Figure

from basestation.rates import Powers
from common.config.schema import Config
from pncb.plan.planner import Network
from pncb.results.runner import run_tasks
from pncb.study.findings import FINDINGS
from pncb.study.runner import load_study, study_tables, study_tasks
from pncb.study.study import StudySettings


@pytest.fixture
def settings():
    config = Config()
    return StudySettings(config, Network(config.model, Powers(46, 30, 23), 0.0), seed=1, trials=4)


@pytest.fixture
def tables_of(settings):
    """Runs and draws a study in this process."""

    def run(name, trials, **flags):
        module, chosen = f"pncb.study.{name}", settings._replace(trials=trials)
        if resolve := getattr(load_study(module), "resolve", None):
            chosen = resolve(chosen._replace(options=flags))
        tables = study_tables(module, chosen, run_tasks(study_tasks(module, chosen), None))
        load_study(module).draw(figure := Figure(), chosen, tables)
        assert all(axes.has_data() for axes in figure.axes)
        findings = FINDINGS[name.replace("_", "-")](chosen, tables)
        assert any(character.isdigit() for line in findings for character in line)
        return tables

    return run
