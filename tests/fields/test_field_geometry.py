"""What a modeller hands to a geometry is never misread."""

import numpy as np
import pytest
import xarray as xr

import oopsy
from oopsy.fields import FieldGeometry

LINE = FieldGeometry({"x": [0, 1, 2]}, {"h": ["x"]})


def test_masked_values_do_not_become_their_fill_value():
    state = LINE.state({"h": np.ma.masked_equal([1, -999, 1], -999)}, "2024-01-01")
    np.testing.assert_array_equal(state["h"], [1, np.nan, 1])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (xr.Dataset({"h": ("x", [3.0, 2, 1])}, {"x": [2, 1, 0]}), "Check the order"),
        (np.ones(3), "by name"),
    ],
)
def test_fields_that_do_not_fit(fields, words):
    with pytest.raises(oopsy.InputError, match=words):
        LINE.state(fields, "2024-01-01")


@pytest.mark.parametrize(
    ("variables", "auxiliary", "words"),
    [
        (["h"], None, "its dimensions"),
        ({}, None, "its dim"),
        ({"h": "x"}, {"h": "x"}, "two things"),
    ],
)
def test_variables_that_make_no_sense(variables, auxiliary, words):
    with pytest.raises(oopsy.InputError, match=words):
        FieldGeometry({"x": 3}, variables, auxiliary)


def test_one_periodic_dimension_needs_no_list():
    assert FieldGeometry({"lon": 3}, {"h": "lon"}, periodic="lon").periods == {"lon": 3}
