"""The shallow-water model, against its waves and its conservation laws."""

import subprocess
import sys

import numpy as np
import pytest

import oopsy
from oopsy.testing import check_geometry
from oopsy_shallow_water import ShallowWaterGeometry, ShallowWaterModel
from support import ROOT

pytest.importorskip("jax", reason="it needs the jax extra")

EXPERIMENT = ROOT / "yaml" / "shallow_water.yaml"
GRID, DATE = ShallowWaterGeometry(16), "2024-01-01"


@pytest.fixture(scope="module")
def model():
    return ShallowWaterModel(GRID, "PT5M", viscosity=0.0)


class TestShallowWater(oopsy.testing.Conformance):
    def checks(self):
        return oopsy.check(EXPERIMENT)


@pytest.mark.parametrize("along", ["x", "y"])
def test_a_small_bump_adjusts_as_linear_theory_says(model, along):
    k, zero = 2 * np.pi / GRID.side, np.zeros((16, 16))
    wave = zero + 1e-4 * np.cos(k * GRID.coordinates["x"])
    h = wave if along == "x" else wave.T
    *_, end = model.forecast(GRID.state({"h": h, "u": zero, "v": zero}, DATE), "PT5H")
    gravity = 9.81 * GRID.depth * (np.sin(k * GRID.spacing) / GRID.spacing) ** 2
    squared = GRID.coriolis**2 + gravity
    left = (GRID.coriolis**2 + gravity * np.cos(np.sqrt(squared) * 5 * 3600)) / squared
    assert end["h"] == pytest.approx(left * h, abs=1e-9)


def test_mass_is_conserved_and_balanced_eddies_persist(model):
    start = GRID.read_state(values="default", date=DATE)
    *_, end = model.forecast(start, "PT6H")
    assert end["h"].mean() == pytest.approx(start["h"].mean(), abs=1e-11)
    assert np.corrcoef(start["h"].ravel(), end["h"].ravel())[0, 1] > 0.98


def test_a_current_carries_and_viscosity_damps_a_shear():
    grid = ShallowWaterGeometry(16, coriolis=0.0)
    k, zero, d = 2 * np.pi / grid.side, np.zeros((16, 16)), grid.spacing
    wave = zero + np.exp(1j * k * grid.coordinates["x"])
    start = grid.state({"h": zero, "u": zero + 20, "v": wave.real}, DATE)
    *_, end = ShallowWaterModel(grid, "PT10M", 1e6).forecast(start, "PT5H")
    rate = -20j * np.sin(k * d) / d - 1e6 * (2 - 2 * np.cos(k * d)) / d**2
    assert end["v"] == pytest.approx((wave * np.exp(rate * 5 * 3600)).real, abs=1e-7)


def test_regridding_keeps_the_eddies_and_has_its_adjoint():
    state, coarse = GRID.read_state(values="default", date=DATE), ShallowWaterGeometry(8)
    assert coarse.regrid_state(state)["h"] == pytest.approx(coarse.default_fields()["h"], abs=1e-9)
    check_geometry(state, coarse).require()


def test_without_jax_the_experiment_says_what_to_install():
    code = "import sys; sys.modules['jax'] = None; from oopsy.cli.main import main; main()"
    words = [sys.executable, "-c", code, "run", str(EXPERIMENT)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=100)
    assert done.returncode == 2
    assert "pip install jax" in done.stderr
