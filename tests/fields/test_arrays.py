import pickle

import numpy as np
import pytest
import xarray as xr

from oopsy import InputError
from oopsy.fields import FieldGeometry, resample_periodic
from oopsy.linalg import ArrayVector, BlockVector


@pytest.fixture
def geometry():
    variables = {"h": ["y", "x"], "u": ["x"]}
    return FieldGeometry(
        {"y": [10.0, 20.0], "x": 3}, variables, {"wall": ["y"]}, {"h": {"units": "m"}}
    )


@pytest.fixture
def state(geometry, rng):
    fields = {name: rng.standard_normal(shape) for name, shape in geometry.shapes.items()}
    return geometry.state(fields, "2010-01-01")


def test_xarray_is_a_view_of_the_flat_data(geometry, rng):
    increment = geometry.increment().random(rng)
    assert np.shares_memory(increment.to_xarray()["h"].values, increment.data)


def test_dimensions_may_come_in_any_order(geometry, state):
    again = geometry.state(state.to_xarray().transpose("x", "y"), state.time)
    assert (again - state).norm() == 0


def test_the_file_holds_what_the_dataset_does_and_reads_back(geometry, state, rng):
    increment = geometry.increment().random(rng)
    geometry.write_states("f.nc", [state], [increment])
    xr.testing.assert_equal(xr.load_dataset("f.nc"), geometry.to_dataset([state], [increment]))
    xr.testing.assert_identical(geometry.read_state("f.nc").to_xarray(), state.to_xarray())
    with pytest.raises(InputError, match="holds the times 2010-01-01T00:00:00Z"):
        geometry.read_state("f.nc", "2011-01-01")


def test_block_vectors_behave_as_their_concatenation(geometry, rng):
    space = BlockVector([geometry.increment(), ArrayVector([]), ArrayVector(np.zeros(2))])
    x, y = space.random(rng), pickle.loads(pickle.dumps(space.random(rng)))
    a, b = x.to_array(), y.to_array()
    np.testing.assert_allclose((np.float64(2) * x - y / 4).to_array(), 2 * a - b / 4)
    np.testing.assert_allclose(x.dots([x, y]), [a @ a, a @ b])
    np.testing.assert_array_equal(space.from_array(a).to_array(), a)


@pytest.mark.parametrize(("size", "offset"), [(8, 0), (9, 0.5), (40, 0.5)])
def test_resampling_keeps_long_waves_and_has_its_adjoint(size, offset, rng):
    def wave(n):
        return np.sin(3 * 2 * np.pi * (np.arange(n) + offset) / n + 1)

    np.testing.assert_allclose(
        resample_periodic(wave(20), size, offset=offset), wave(size), atol=1e-13
    )
    x, y = rng.standard_normal(20), rng.standard_normal(size)
    back = resample_periodic(y, 20, offset=offset) * size / 20
    assert resample_periodic(x, size, offset=offset) @ y == pytest.approx(x @ back)
