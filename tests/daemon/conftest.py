import pytest

from support.rigs import IDEAL_RIG


@pytest.fixture
def flawscout_rig():
    """A point takes about 4 ms, so that tests can act in mid-scan."""
    return IDEAL_RIG + "speedup = 100\n"
