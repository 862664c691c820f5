import json
from unittest.mock import patch

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from trslds_service import wire

quick = settings(derandomize=True, deadline=None, max_examples=60)


@st.composite
def results(draw):
    values = draw(arrays(st.sampled_from(["f8", "i8", "?"]), array_shapes(min_dims=0, max_dims=3, min_side=0)))
    text = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=5)
    names = np.array(draw(st.lists(text, max_size=3)), str)
    variables = {"file": (["a", "b", "c"][: values.ndim], values), "warning": draw(text)}
    return xr.Dataset(variables, {"channel": names}, {"chains": [0, 1], "note": draw(text)})


@quick
@given(results())
def test_npz_gives_back_the_same_dataset(result):
    again = wire.from_npz(wire.as_npz(result))
    xr.testing.assert_identical(again, result)
    assert again["file"].dtype == result["file"].dtype


@quick
@given(results(), st.integers(1, 30))
def test_json_is_strict_and_exact_in_blocks_of_any_size(result, block):
    with patch.object(wire, "_VALUES_AT_ONCE", block):
        document = json.loads(wire.as_json(result), parse_constant=lambda name: 1 / 0)
    values = result["file"].values
    assert document["file"] == np.where(np.isfinite(values), values.astype(object), None).tolist()
    assert (document["warning"], document["attrs"]) == (result.warning.item(), result.attrs)
    assert document["coords"]["channel"] == result.channel.values.tolist()
