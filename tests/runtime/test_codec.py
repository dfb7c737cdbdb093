import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpifit.runtime.codec import decode, encode

PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4),
    max_leaves=10,
)


@given(PLAIN)
def test_plain_data_comes_back(value):
    assert repr(decode(encode({"value": value}))) == repr({"value": value})


@pytest.mark.parametrize("bits", [0xFFF8_0000_0000_0123, 0x8000_0000_0000_0000, 0x7FF0_0000_0000_0000, 1])
def test_floats_keep_every_bit(bits):
    raw = struct.pack("<Q", bits)
    assert struct.pack("<d", decode(encode({"x": struct.unpack("<d", raw)[0]}))["x"]) == raw


@pytest.mark.parametrize(
    "array",
    [
        np.arange(12.0).reshape(3, 4).T,
        np.arange(10, dtype=np.uint8)[::3],
        np.zeros((0, 4), np.int32),
        np.array(2.5),
        np.array([True, False]),
        np.array(["Pan", "Homo"]),
    ],
)
def test_arrays_come_back_ready_for_kernels(array):
    back = decode(encode({"odd": array}))["odd"]
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.carray


def test_tuples_and_numpy_scalars_become_plain():
    result = {"x": (np.float64(0.1), np.int32(3), np.True_, np.str_("a"))}
    assert repr(decode(encode(result))) == "{'x': [0.1, 3, True, 'a']}"


@pytest.mark.parametrize("result", [None, {1: 2}, {"x": {1}}, {"x": np.array([None])}])
def test_anything_else_is_refused(result):
    with pytest.raises(TypeError):
        encode(result)
