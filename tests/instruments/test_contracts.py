import pytest

from flawscout.settings import plugins
from flawscout.testing import driver_contracts as contracts

from support.rigs import DRIVERS, TABLES


class TestGrbl(contracts.BridgeContract):
    table = TABLES["grbl"]


class TestVxm(contracts.BridgeContract):
    table = TABLES["vxm"]


class TestEsp301(contracts.BridgeContract):
    table = TABLES["esp301"]


class TestZaber(contracts.BridgeContract):
    table = TABLES["zaber"]


class TestT7(contracts.BridgeContract):
    table = TABLES["t7"]


class TestKeysight(contracts.DigitizerContract):
    table = TABLES["keysight"]


class TestTektronix(contracts.DigitizerContract):
    table = TABLES["tektronix"]


class TestRigol(contracts.DigitizerContract):
    table = TABLES["rigol"]


class TestPicoScope(contracts.DigitizerContract):
    table = TABLES["picoscope"]


class TestRpr4000(contracts.PulserContract):
    table = TABLES["rpr4000"]


class TestDpr500(contracts.PulserContract):
    table = TABLES["dpr500"]


class TestOfv5000(contracts.VibrometerContract):
    table = TABLES["ofv5000"]


@pytest.mark.parametrize("role", DRIVERS)
def test_no_driver_is_exempt(role):
    suites = [suite for name, suite in globals().items() if name.startswith("Test")]
    tested = {suite.table["driver"] for suite in suites if suite.role == role}
    assert tested == set(plugins.names(role)) - {"simulated"}
