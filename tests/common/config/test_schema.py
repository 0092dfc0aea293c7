"""The manual against the schema."""

import re
import tomllib
from pathlib import Path

import pytest
from msgspec import inspect, to_builtins

from common.config.schema import Config
from pncb.ctl.remote import ALL_COMMANDS

DOCS = Path(__file__).parents[3] / "docs"
SETTINGS, CONTROL = ((DOCS / name).read_text() for name in ("settings.md", "control.md"))


@pytest.mark.parametrize("table", inspect.type_info(Config).fields[1:], ids=lambda f: f.name)
def test_every_setting_is_documented_with_its_default(table):
    (section,) = [s for s in SETTINGS.split("\n## ") if f"[{table.name}]" in s.split("\n")[0]]
    for field in getattr(table.type, "item_type", table.type).fields:
        row = re.search(rf"^\|[^|]*`{field.name}`[^|]*\| (?:`(.*?)`)?", section, re.M)
        assert row, f"{table.name}.{field.name} is missing from docs/settings.md"
        if row[1]:
            default = to_builtins(field.default)
            expected = list(default) if isinstance(default, tuple) else default
            assert tomllib.loads(f"x = {row[1]}")["x"] == expected


@pytest.mark.parametrize("name", ALL_COMMANDS)
def test_every_command_is_documented_with_its_fields(name):
    fields = re.search(rf"^\| `{name}` \|([^|]*)\|", CONTROL, re.M)[1]
    assert tuple(re.findall("`(.*?)`", fields)) == ALL_COMMANDS[name].__struct_encode_fields__
