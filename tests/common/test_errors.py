import pickle

import pytest

from common.apps.data_client import GapError
from common.config.convert import SettingError
from common.errors import RunError, UsageError
from common.radio.usrp.binding import UhdError


@pytest.mark.parametrize(
    "error",
    [UsageError("a"), RunError("b"), GapError("c"), SettingError(("ue", 0), "d"), UhdError("e")],
    ids=repr,
)
def test_an_error_crosses_between_processes_unchanged(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
