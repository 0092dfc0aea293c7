import pytest

from common.config.changes import edited
from pncb.extend import selection
from pncb.results.runner import checkpoint_path, run_tasks
from pncb.results.workers import dask_workers, local_workers
from pncb.study import selection_map
from pncb.study.runner import study_tasks

MODULE = selection_map.__name__


def run_here(settings, checkpoint):
    return run_tasks(study_tasks(MODULE, settings), None, checkpoint)


def path_for(settings, folder):
    return checkpoint_path(folder, "map", study_tasks(MODULE, settings))


def test_the_seed_alone_decides_the_result(settings, tmp_path):
    with local_workers(2) as workers:
        results = run_tasks(study_tasks(MODULE, settings), workers, tmp_path / "a")
    assert results == run_here(settings, tmp_path / "b")
    assert results != run_here(settings._replace(seed=2), tmp_path / "c")


def test_a_dask_cluster_gives_the_same_result(settings, tmp_path):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, processes=False, **local) as cluster,
        dask_workers(cluster.scheduler_address) as workers,
    ):
        results = run_tasks(study_tasks(MODULE, settings), workers, tmp_path / "a")
    assert results == run_here(settings, tmp_path / "b")


def test_a_killed_run_redoes_only_what_is_missing(settings, tmp_path, monkeypatch):
    checkpoint = tmp_path / "checkpoint"
    whole = run_here(settings, checkpoint)
    checkpoint.write_bytes(checkpoint.read_bytes()[:-10])
    calls, measure = [], selection_map.measure
    monkeypatch.setattr(selection_map, "measure", lambda *a: calls.append(a) or measure(*a))
    assert run_here(settings, checkpoint) == run_here(settings, checkpoint) == whole
    assert len(calls) == 1


def test_other_settings_never_share_a_checkpoint(settings, tmp_path):
    network = settings.network._replace(outage_snr_db=3.0)
    changes = [{}, {}, {"seed": 2}, {"trials": 5}, {"network": network}]
    assert len({path_for(settings._replace(**c), tmp_path) for c in changes}) == 4


@pytest.mark.parametrize("as_module", [False, True])
def test_an_edited_plug_in_never_resumes_its_old_results(
    settings, tmp_path, monkeypatch, as_module
):
    monkeypatch.syspath_prepend(tmp_path)
    file, paths = tmp_path / "edited_plugin.py", set()
    config = edited(settings.config, {"cell.plugins": [file.stem if as_module else str(file)]})
    for text in ("", "", "SCALE = 2"):
        file.write_text(text)
        paths.add(path_for(settings._replace(config=config), tmp_path))
    assert len(paths) == 2


def test_nor_does_a_rule_that_a_script_has_changed(settings, tmp_path):
    paths = set()
    for sign in (1, 1, -1):
        exec(f"selection('mine')(lambda r: [{sign}] * len(r))", {"selection": selection})
        config = edited(settings.config, {"cell.selection": "mine"})
        paths.add(path_for(settings._replace(config=config), tmp_path))
    assert len(paths) == 2
