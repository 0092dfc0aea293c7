"""The installed files, without the environment, whose build .ci/run checks."""

import re
import shlex
import subprocess

import pytest

from common.config.load import load_config
from common.errors import UsageError
from common.radio.drivers import check_radio
from tests.lab import ROOT, Lab, python_on_loopback, require, works

SERVICES = ["pncb-air", "pncb-basestation", "pncb-relayd@r1", "pncb-ue@u1"]


def make(*words):
    return subprocess.run(["make", "-s", *words], cwd=ROOT, capture_output=True, text=True)


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def test_a_users_files_outlive_installing_and_uninstalling(tmp_path):
    stage = tmp_path / "a stage"
    places = ["PREFIX=/usr/local", f"DESTDIR={stage}"]
    assert make("install-files", *places).returncode == 0
    assert not [name for name in files_in(stage) if str(stage) in (stage / name).read_text()]
    own = {"etc/pncb/cell.toml", "var/lib/pncb/x.sigmf-meta", "usr/local/bin/other"}
    for name in own:
        (stage / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).write_text("mine")
    assert make("install-files", *places).returncode == 0
    assert make("uninstall", *places).returncode == 0
    assert files_in(stage) == own
    assert all((stage / name).read_text() == "mine" for name in own)


@pytest.mark.parametrize("prefix", ["", "relative", "{}/two words"])
def test_a_prefix_that_units_cannot_name_is_refused(tmp_path, prefix):
    run = make("install-files", f"PREFIX={prefix.format(tmp_path)}", f"DESTDIR={tmp_path}/")
    assert "PREFIX must be" in run.stderr
    assert not files_in(tmp_path)


@pytest.mark.parametrize("service", SERVICES)
def test_each_unit_is_clean_and_confined(tmp_path, service):
    require(works("systemd-analyze", "--version"), "checking units needs `apt install systemd`")
    assert make("install-files", f"PREFIX={tmp_path}").returncode == 0
    units = tmp_path / "lib/systemd/system"

    def analyze(*words):
        command = ["systemd-analyze", *words, units / f"{service}.service"]
        return subprocess.run(command, capture_output=True, text=True)

    verified = analyze("verify", units / "pncb.target")
    assert (verified.returncode, verified.stdout, verified.stderr) == (0, "", "")
    exposure = re.search(
        r"exposure level for \S+ ([\d.]+)", analyze("security", "--offline=true").stdout
    )
    assert float(exposure[1]) <= 4


def test_a_units_reload_reaches_its_daemon_without_a_key():
    keyed = """
        cell.run_dir = "run"
        control = { keys_dir = "keys", allow = ["alice"] }
        relay = [{ name = "r1", address = "127.0.0.1:5550" }]
    """
    with Lab(keyed) as lab:
        lab.pncb("keygen")
        lab.start("r1", python_on_loopback())
        lab.await_line("r1", "started")
        lab.file.write_text(f"{keyed}\nlog.level = 'error'")
        unit = (ROOT / "systemd/pncb-relayd@.service").read_text().replace("%i", "r1")
        line = re.search(r"ExecReload=\S+ (.*)", unit)[1]
        line = line.replace("/etc/pncb", str(lab.folder)).replace("/run/pncb", f"{lab.folder}/run")
        subprocess.run(
            [*python_on_loopback(), "-m", "pncb", *shlex.split(line)], cwd=ROOT, check=True
        )
        assert lab.await_line("r1", "reconfigured")["changed"] == {"log.level": "error"}


@pytest.mark.parametrize("name", ["b210", "n210", "x310", "bench"])
def test_an_example_is_valid_once_the_operator_has_filled_it_in(tmp_path, name):
    text = (ROOT / "examples" / f"{name}.toml").read_text()
    file = tmp_path / "cell.toml"
    file.write_text(text)
    with pytest.raises(UsageError, match=r"radio\.frequency is not set"):
        check_radio(load_config(file), "r1")
    file.write_text(text.replace("# frequency", "frequency").replace('serial="', 'serial=31A0B2C"'))
    config = load_config(file)
    for node in config.nodes:
        check_radio(config, node)
