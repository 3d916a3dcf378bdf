"""What our pulsers do beyond their contract."""

import pytest

from flawscout.instruments.errors import InstrumentError
from flawscout.testing.proving_rig import ProvingRig

from support import eventually
from support.rigs import DRIVERS


@pytest.mark.parametrize("table", DRIVERS["pulser"], ids=lambda table: table["driver"])
@pytest.mark.parametrize("is_in_step", [True, False])
def test_a_pulser_whose_replies_are_lost_is_still_turned_off(table, is_in_step, monkeypatch):
    with ProvingRig(pulser=table | {"timeout_s": 0.2}) as rig:
        pulser = rig.instruments.pulser
        pulser.configure()
        pulser.start()
        monkeypatch.setattr(rig.emulator("pulser"), "send", lambda reply: None)
        if not is_in_step:
            pulser.close()
        with pytest.raises(InstrumentError):
            pulser.make_safe()
        eventually(lambda: not rig.bench.pulser_on, timeout_s=5)
        assert pulser.firing
