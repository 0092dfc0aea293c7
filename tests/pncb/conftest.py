import sys

import pytest

from common.catalog import LOCATORS, SELECTIONS, STAGES


@pytest.fixture(autouse=True)
def forget_plugins():
    tables = [(table, table.copy()) for table in (LOCATORS, STAGES, SELECTIONS)]
    yield
    for table, before in tables:
        table.clear()
        table.update(before)
    for name in [name for name in sys.modules if name.startswith("pncb_plugin_")]:
        del sys.modules[name]
