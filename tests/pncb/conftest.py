import sys

import pytest

from common.catalog import PLUGIN_TABLES


@pytest.fixture(autouse=True)
def forget_plugins():
    tables = [(table, table.copy()) for table in PLUGIN_TABLES.values()]
    yield
    for table, before in tables:
        table.clear()
        table.update(before)
    for name in [name for name in sys.modules if name.startswith("pncb_plugin_")]:
        del sys.modules[name]
