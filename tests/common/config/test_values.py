from pathlib import Path

import numpy as np
import pytest

from common.config.changes import edited
from common.config.load import load_config
from common.config.values import parse_value, plain


@pytest.mark.parametrize(
    "value",
    [
        np.array([800.0, -5.0]),
        np.array([800, 0], np.int32),
        np.array([1e-3, 1e6]),
        np.array([[900.5, 200], [-700, 200]]),
        np.array(["rmud", "sic"]),
        [np.float64(1.5), np.int64(2), np.True_],
        [(1, 2), (3, 4)],
        [Path("my (1. 2) rule.py")],
        np.float32(0.5),
    ],
    ids=repr,
)
def test_an_f_string_gives_the_value(value):
    assert parse_value(f"{value}") == parse_value(f"{value!r}") == plain(value)


@pytest.mark.parametrize("text", ["[xor_cd,sic]", "np.py", "(old)/run", "qpsk-1/2", "1 2"])
def test_other_text_stays_as_it_is(text):
    assert parse_value(text) == text


def test_an_edit_takes_numpy_and_paths():
    config = load_config(None, ['ue=[{name="u1"}]', f"log.frames={np.True_}"])
    values = {"ue.u1.position": np.array([8, 1]), "air.seed": np.int64(3), "record.dir": Path("/r")}
    new = edited(config, values)
    assert (new.ue[0].position, new.air.seed, new.record.dir) == ((8, 1), 3, "/r")
    assert new.log.frames
