"""What `--help` tells of every command and daemon."""

import argparse
import importlib
import os
import subprocess
import sys
import tomllib
from unittest import mock

import pytest

from pncb.cli import COMMANDS
from tests.lab import ROOT

SCRIPTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
PROGRAMS = [f"pncb {name}" for name in COMMANDS] + [name for name in SCRIPTS if name != "pncb"]


def arguments_of(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subparser in action.choices.values():
                yield from arguments_of(subparser)
        else:
            yield parser, action


@pytest.mark.parametrize("program", PROGRAMS)
def test_every_flag_has_help_that_lists_its_values(program, monkeypatch):
    parsers = []

    def keep_the_parser(parser, *_):
        parsers.append(parser)
        raise SystemExit

    script, *words = program.split()
    module, function = SCRIPTS[script].split(":")
    monkeypatch.setattr("sys.argv", [script, *words])
    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", keep_the_parser)
    with mock.patch.dict(os.environ), pytest.raises(SystemExit):  # A daemon sets variables.
        getattr(importlib.import_module(module), function)()

    for parser, action in arguments_of(parsers[0]):
        flag = f"{parser.prog} {action.dest}"
        assert action.help, flag
        # A metavar hides the choices, which argparse would otherwise print.
        if action.choices and action.metavar and "%(choices)s" not in action.help:
            assert all(str(choice) in action.help for choice in action.choices), flag
        if action.dest == "mcs":
            assert "16qam" in action.help, flag


def test_a_command_with_standard_error_closed_keeps_errors_out_of_its_output():
    words = [sys.executable, "-m", "pncb", "ctl", "--config=absent.toml", "all", "status"]
    shell = ["sh", "-c", 'exec "$@" <&- 2>&-', "-"]
    done = subprocess.run([*shell, *words], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
