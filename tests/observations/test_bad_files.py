"""Whatever is done to a file, it is read into sound rows or refused by name."""

import io
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from oopsy import InputError
from oopsy.observations import MatrixError

pytestmark = pytest.mark.filterwarnings("ignore::oopsy.OopsyWarning", "error::RuntimeWarning")

SAMPLES = Path(__file__).with_name("samples")
TEXTS = [
    b"time,lat,lon,sst (K),error\n2020-03-15T06:00:00Z,50.5,-1,288.1,1\n2020-03-15 07:00,5,2,3,\n",
    b'# Title\ndate;time;lat;lon;sst;id\n15.03.2020;06:00;50,5;1;2,5;"a;b"\n16.3.2020;7:00;1;2;3;',
    b"time lat lon variable value units\n202003150600 1 2 sst 3 degF\n",
    b"time (days since 2020-3-1),lat,lon,sst\n14.5,1,2,3\n",
    (SAMPLES / "feedback-1.csv").read_bytes(),
]
PIECES = [*(bytes([c]) for c in b'",;\t\n\r #-.:()\0\xff0'), b"", b"1e999", b"9" * 30, b"\xc2\xb2"]
EDITS = st.lists(
    st.tuples(st.integers(0, 10**4), st.integers(0, 12), st.sampled_from(PIECES)),
    min_size=1,
    max_size=4,
)
ATTRIBUTES = ["units", "calendar", "scale_factor", "missing_value", "standard_name"]
ATTRIBUTES += ["sample_dimension", "instance_dimension", "ancillary_variables", "valid_range"]
SETTINGS = [
    "",
    "obs",
    "K",
    "none",
    "time",
    "days since 0-0-0",
    "s since 1970-01-01",
    0,
    1e308,
    [1, 2],
]


def edited(data, edits, resize=True):
    for position, length, piece in edits:
        start = position % (len(data) + 1)
        data = data[:start] + piece + data[start + (length if resize else len(piece)) :]
    return data


def assert_read_or_refused(read, path):
    try:
        rows = read(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        kept = rows.take(rows.rejected == "")
        assert (np.abs(kept.time) < 1e12).all()
        assert (np.abs(kept.column("latitude")) <= 90).all()


def dataset():
    columns = {"lat": [1.0, 2], "lon": [3, 4], "sst": [5.0, 6], "id": ["a", "b"], "n": [0, 1]}
    time = ("obs", [1.0, 2], {"units": "hours since 2020-03-15"})
    return xr.Dataset({"time": time, **{name: ("obs", c) for name, c in columns.items()}})


@settings(max_examples=400)
@given(text=st.sampled_from(TEXTS), edits=EDITS)
def test_edited_text(read, tmp_path, text, edits):
    (path := tmp_path / "obs.csv").write_bytes(edited(text, edits))
    assert_read_or_refused(read, path)


@given(edits=EDITS, resize=st.booleans())
def test_edited_classic_netcdf(read, tmp_path, edits, resize):
    whole = bytes(dataset().to_netcdf(engine="scipy"))
    (path := tmp_path / "obs.nc").write_bytes(edited(whole, edits, resize))
    assert_read_or_refused(read, path)


@settings(max_examples=100)
@given(
    changes=st.lists(
        st.tuples(*map(st.sampled_from, (list(dataset().variables), ATTRIBUTES, SETTINGS))),
        min_size=1,
        max_size=3,
    ),
    ioda=st.booleans(),
)
def test_netcdf_and_ioda_with_odd_attributes(read, tmp_path, changes, ioda):
    data, path = dataset(), tmp_path / "obs.nc"
    for name, attribute, value in changes:
        data[name].attrs[attribute] = value
    if ioda:
        data[["sst"]].to_netcdf(path, group="ObsValue")
        data.drop_vars("sst").to_netcdf(path, "a", group="MetaData")
    else:
        data.to_netcdf(path)
    assert_read_or_refused(read, path)


@given(edits=EDITS)
def test_edited_matrices(tmp_path, edits):
    np.save(buffer := io.BytesIO(), np.eye(3) + 0.5)
    (path := tmp_path / "r.npy").write_bytes(edited(buffer.getvalue(), edits, resize=False))
    try:
        matrix = MatrixError.from_config(str(path)).matrix
    except InputError as error:
        assert "r.npy" in str(error)
    else:
        assert np.isfinite(np.linalg.cholesky(matrix)).all()
