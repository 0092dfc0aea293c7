import pytest
from hypothesis import HealthCheck, settings

from c_kernels.native import AVAILABLE, kernels

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(params=AVAILABLE)
def variant(request):
    """Runs a test once with each set of kernels that this processor has."""
    before = kernels.variant
    kernels.select(request.param)
    yield request.param
    kernels.select(before)
