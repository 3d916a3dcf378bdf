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


class TestMarlin(contracts.BridgeContract):
    table = TABLES["marlin"]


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


class TestPicoScope2000a(contracts.DigitizerContract):
    table = TABLES["picoscope2000a"]


class TestTiePie(contracts.DigitizerContract):
    table = TABLES["tiepie"]


class TestRpr4000(contracts.PulserContract):
    table = TABLES["rpr4000"]


class TestDpr500(contracts.PulserContract):
    table = TABLES["dpr500"]


class TestKeysight33500(contracts.PulserContract):
    table = TABLES["keysight33500"]
    stronger = {"amplitude_v": 10 ** (6 / 20)}  # noqa: RUF012


class TestManual:
    """It has no wire that could fail, and no switch. test_pulsers.py has the rest."""

    role = "pulser"
    table = {"driver": "manual"}  # noqa: RUF012
    _contract = contracts.DriverContract
    rig, rig_with, driver = _contract.rig, _contract.rig_with, _contract.driver
    test_no_io = _contract.test_the_constructor_does_no_io
    test_connecting_again = _contract.test_it_can_be_closed_and_connected_again
    test_halting = _contract.test_a_halted_driver_does_nothing_but_stop


class TestOfv5000(contracts.VibrometerContract):
    table = TABLES["ofv5000"]


@pytest.mark.parametrize("role", DRIVERS)
def test_no_driver_is_exempt(role):
    suites = [suite for name, suite in globals().items() if name.startswith("Test")]
    tested = {suite.table["driver"] for suite in suites if suite.role == role}
    # These have no wire to emulate. tests/api/test_own_functions.py has their tests.
    assert tested == set(plugins.names(role)) - {"simulated", "python", "none"}
