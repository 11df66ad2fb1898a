"""A geometry that only says what observations need, and a reader of files for it."""

from pathlib import Path

import pytest

from oopsy import Axis, Window
from oopsy.fields import FieldGeometry
from oopsy.observations import PointObservations


class Sphere(FieldGeometry):
    def __init__(self, variables, calendar):
        super().__init__({"point": 1}, dict.fromkeys(variables, "point"))
        self.known, self.calendar = variables, calendar

    def axes(self, variable):
        axes = {"latitude": Axis("degrees_north"), "longitude": Axis("degrees_east")}
        if variable in ("t", "virtual_temperature"):
            axes["vertical"] = Axis("hPa", ("height", "pressure"), required=False)
        return axes

    def units(self, variable):
        return self.known[variable]

    def places(self, variable, count, rng):
        if count is None:
            return {"latitude": [0.0, 1.0, 2.0], "longitude": [5.0, 5.0, 5.0]}
        return {"latitude": rng.uniform(-90, 90, count), "longitude": rng.uniform(0, 360, count)}


@pytest.fixture
def sphere():
    return lambda calendar="standard", **units: Sphere(units or {"sst": "degC"}, calendar)


@pytest.fixture
def day():
    return Window("2020-03-15T00:00:00Z", "P1D")


@pytest.fixture
def read(sphere, day):
    """Reads a file's contents (text or bytes), a Path or a DataFrame."""

    def read(source, geometry=None, **keys):
        if isinstance(source, str | bytes):
            Path("obs.csv").write_bytes(source.encode() if isinstance(source, str) else source)
            source = "obs.csv"
        return PointObservations(geometry or sphere(), source, **keys).read(day)

    return read
