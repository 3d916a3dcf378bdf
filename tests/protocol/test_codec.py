from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flawscout.protocol.codec import MalformedError, decode, encode


def test_arrays_travel_as_raw_frames():
    array = np.arange(6, dtype=">i2").reshape(2, 3).T
    frames = encode({"deep": [{"array": array}], "n": np.float32(2)})
    assert frames[1] == array.tobytes()
    message = decode(frames)
    assert np.array_equal(message["deep"][0]["array"], array)
    assert message["n"] == 2


@pytest.mark.parametrize(
    "change",
    [
        {"dtype": "O"},
        {"dtype": "(9,"},
        {"__array__": 0},
        {"__array__": 5},
        {"shape": [9]},
        {"shape": "x"},
    ],
)
def test_a_bad_array_is_malformed(change):
    with pytest.raises(MalformedError):
        decode(
            [
                msgpack.packb({"a": {"__array__": 1, "dtype": "<i8", "shape": [1]} | change}),
                bytes(8),
            ]
        )


@given(st.lists(st.binary(), min_size=1, max_size=3))
def test_any_bytes_are_a_map_or_malformed(frames):
    with suppress(MalformedError):
        assert isinstance(decode(frames), dict)
