"""What a plug-in's file holds now is what runs, and what it prints goes to standard error."""

import sys
import threading

import pytest

from common.catalog import SELECTIONS
from common.config.load import load_config
from common.config.plugin_output import printing_to_stderr
from common.errors import UsageError

RULE = "from pncb.extend import selection\n{}\nselection({!r})(lambda relays: {})\n"


@pytest.fixture(autouse=True)
def _as_in_a_users_python(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in [name for name, entry in SELECTIONS.items() if entry.plugin]:
        del SELECTIONS[name]


def write(path, score, first="", name="mine"):
    path.parent.mkdir(exist_ok=True)
    path.write_text(RULE.format(first, name, score))
    return path


def score(path, name="mine"):
    load_config(None, [f"cell.plugins={path}", f"cell.selection={name}"])
    return SELECTIONS[name].plugin([])


def test_an_edit_can_be_undone(tmp_path):
    assert [score(write(tmp_path / "rule.py", n)) for n in (1, 2, 1)] == [1, 2, 1]


def test_a_file_that_is_unchanged_runs_once(tmp_path, capsys):
    rule = write(tmp_path / "rule.py", 1, "print('loading')")
    score(rule)
    (tmp_path / "unrelated.py").write_text("")
    score(rule)
    assert capsys.readouterr() == ("", "loading\n")


@pytest.mark.parametrize(
    ("value", "first"), [("VALUE", "from outer import VALUE"), ("__import__('outer').VALUE", "")]
)
def test_an_edit_of_a_helpers_helper_counts(tmp_path, value, first):
    rules = [write(tmp_path / f"{name}.py", value, first, name) for name in ("one", "two")]
    (tmp_path / "outer.py").write_text("from inner.deep import VALUE")
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/__init__.py").touch()
    for n in (1, 2, 1):
        (tmp_path / "inner/deep.py").write_text(f"VALUE = {n}")
        assert [score(rule, rule.stem) for rule in rules] == [n, n]


def test_two_folders_may_use_the_same_names(tmp_path):
    for n in "12":
        write(tmp_path / n / "rule.py", "VALUE", "from scores import VALUE")
        (tmp_path / n / "scores.py").write_text(f"VALUE = {n}")
    assert [score(tmp_path / n / "rule.py") for n in "121"] == [1, 2, 1]


def test_a_name_that_the_file_has_lost_is_unknown(tmp_path):
    score(write(tmp_path / "rule.py", 1))
    with pytest.raises(UsageError, match="cannot be 'mine'"):
        score(write(tmp_path / "rule.py", 1, name="renamed"))


def test_a_helper_that_has_been_mended_is_read_again(tmp_path):
    rule = write(tmp_path / "rule.py", "VALUE", "from mended import VALUE")
    (tmp_path / "mended.py").write_text("VALEU = 1")
    with pytest.raises(UsageError, match=r"rule\.py:2: ImportError"):
        score(rule)
    (tmp_path / "mended.py").write_text("VALUE = 1")
    assert score(rule) == 1


def test_other_threads_keep_standard_output(capsys):
    stdout = sys.stdout
    with printing_to_stderr():
        print("plug-in")
        thread = threading.Thread(target=print, args=["other"])
        thread.start()
        thread.join()
    assert sys.stdout is stdout
    assert capsys.readouterr() == ("other\n", "plug-in\n")


@pytest.mark.parametrize("key", ["selection", "stages"])
def test_a_process_that_lacks_a_scripts_plugin_says_what_to_do(key):
    with pytest.raises(UsageError, match=r"put it in a file, and name that in cell\.plugins"):
        load_config(None, [f"cell.{key}=elsewhere"])
