"""`check`, `home` and `jog`, as an operator types them."""

from pathlib import Path

import pytest

from flawscout.protocol.messages import RequestError

from support.rigs import IDEAL_RIG, job


@pytest.fixture
def flawscout_rig():
    return IDEAL_RIG.replace("[digitizer]", "homing = false\nz_limits_mm = [-5, 40]\n[digitizer]")


def test_the_probe_is_placed_and_jogged_in_z(flawscout, flawscout_daemon, flawscout_client):
    def ask(*words):
        return flawscout(*words, "--address", flawscout_daemon.address)

    assert "X,Y,Z" in ask("home", "--probe-at", "1,2").err
    assert ask("home", "--probe-at", "1,2,nan").status == 2
    assert ask("home", "--probe-at", "1,2,3").out == "At (1.000, 2.000) mm, z = 3.000 mm\n"
    assert ask("jog", "--z-mm", -4, "--relative").out == "At (1.000, 2.000) mm, z = -1.000 mm\n"
    assert ask("jog", 7, 8, "--z-mm", 20).out == "At (7.000, 8.000) mm, z = 20.000 mm\n"
    assert ask("jog", 7).status == ask("jog").status == 2
    assert "z_limits_mm" in ask("jog", 9, 9, "--z-mm", -6).err
    assert "x_limits_mm" in ask("jog", -9, 9, "--z-mm", 30).err
    assert "Probe at (7.000, 8.000) mm, z = 20.000 mm" in ask("status").out

    with pytest.raises(RequestError, match="give the probe's height"):
        flawscout_client.submit(job())
    too_high = job()
    too_high["region"]["z_mm"] = 41
    with pytest.raises(RequestError, match="z_limits_mm"):
        flawscout_client.submit(too_high)


def test_check_fails_a_grbl_whose_soft_limits_are_elsewhere(flawscout):
    flawscout("init")
    rig = Path("rig.toml")
    rig.write_text(rig.read_text().replace("direction = [-1, -1]", "direction = [1, -1]"))
    checked = flawscout("check", "--rig", rig)
    assert checked.status == 2
    assert checked.out.startswith("FAILED  bridge")
    assert "Problem: x_limits_mm is -1 to 299 mm in machine coordinates" in checked.out
