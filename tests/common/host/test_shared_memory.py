import os

import pytest

from common.host.shared_memory import sealed_memory


def test_it_cannot_be_shrunk_and_is_not_inherited():
    with open(sealed_memory("test", 4096), "r+b") as memory:
        assert memory.read() == bytes(4096)
        assert not os.get_inheritable(memory.fileno())
        with pytest.raises(PermissionError):
            memory.truncate(1)


def test_a_refusal_is_raised_with_its_cause():
    with pytest.raises(OSError, match="Invalid argument"):
        sealed_memory("too long" * 100, 4096)
