import numpy as np
import pytest

from c_kernels.native import Kernels, pointer

READ_ONLY = np.frombuffer(bytes(16), np.float32)
MISALIGNED = np.zeros(17, np.uint8)[1:].view(np.float32)


@pytest.mark.parametrize(
    ("array", "error", "cause"),
    [
        ([0.0] * 4, TypeError, "float32"),
        (np.zeros(4), TypeError, "float64"),
        (np.zeros(5, np.float32), ValueError, "shape"),
        (np.zeros(8, np.float32)[::2], ValueError, "contiguous"),
        (MISALIGNED, ValueError, "aligned"),
        (READ_ONLY, ValueError, "read-only"),
    ],
)
def test_c_never_sees_an_array_that_it_would_misread(array, error, cause):
    with pytest.raises(error, match=cause):
        pointer(array, np.float32, (4,), out=True)


def test_an_override_that_cannot_run_names_the_choices():
    with pytest.raises(ValueError, match=r"PNCB_KERNELS=mmx .* portable"):
        Kernels("mmx").cpu_level()
