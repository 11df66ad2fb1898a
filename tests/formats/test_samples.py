"""Files that each version of our formats wrote still open. The samples never change."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from oopsy import InputError
from oopsy.diagnostics import write_report
from oopsy_grid import GridGeometry
from oopsy_lorenz import L95Geometry

ONE = Path(__file__).parent / "1"


def test_analyses_of_format_1():
    ring, name = L95Geometry(8), str(ONE / "analysis.nc")
    assert ring.read_state(name, "2010-02-01")["x"][:2] == pytest.approx([4.60899316, 1.06923082])
    assert ring.read_state(name, "2010-02-02")["x"][0] == -1.7163714968722967
    assert ring.read_state(str(ONE / "weak.nc"), "2010-02-01")["x"][0] == 4.609507040346389


def test_grid_analysis_of_format_1():
    state = GridGeometry(str(ONE / "grid.nc")).read_state(date="2020-01-01")
    assert state.geometry.variables == ("sst",)
    np.testing.assert_allclose(state.to_xarray().sst, [[15, 15, np.nan], [15.5, 15, 15]])


@pytest.mark.parametrize("name", ["summary.json", "analysis.nc"])
def test_summary_of_format_1(name):
    write_report(ONE / name, "page.html")
    assert "3.869" in Path("page.html").read_text(encoding="utf-8")


def test_a_later_format_is_refused():
    shutil.copyfile(ONE / "analysis.nc", "later.nc")
    with netCDF4.Dataset("later.nc", "a") as file:
        file.oopsy_format = 2
    with pytest.raises(InputError, match="newer oopsy"):
        L95Geometry(8).read_state("later.nc", "2010-02-01")
