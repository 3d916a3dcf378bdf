from flawscout.settings import plugins
from flawscout.testing.flight_contract import FlightContract

from support.rigs import TABLES


class TestSimulated(FlightContract):
    table = {"driver": "simulated"}  # noqa: RUF012


class TestGrbl(FlightContract):
    table = TABLES["grbl"]


class TestVxm(FlightContract):
    table = TABLES["vxm"]


class TestZaber(FlightContract):
    table = TABLES["zaber"] | {"pulse_axes": "xy"}


def test_no_driver_that_flies_is_exempt():
    tested = {suite.table["driver"] for name, suite in globals().items() if name.startswith("Test")}
    drivers = plugins.names("bridge")
    assert tested == {name for name in drivers if plugins.load("bridge", name).pulses_by_position}
