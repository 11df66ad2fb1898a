"""The weak constraint on the quasi-geostrophic channel: large values, and an ill-conditioned Q."""

import pytest

import oopsy

SADDLE = {"algorithm": "SaddlePoint", "model approximation": "exact"}


def covariance(deviation):
    scales = {"horizontal length scale": 3e6, "vertical length scale": 6e3}
    return {"covariance model": "QgError", "standard deviation": deviation, **scales}


def analysed(minimizer, **keys):
    observers = [
        {
            "obs operator": {"obs type": kind},
            "obs space": {
                "obs type": kind,
                "generate": {"obs density": 3, "obs period": "PT3H", "obs error": error},
            },
        }
        for kind, error in (("Stream", 4e6), ("Wind", 3.0))
    ]
    cost = {
        "cost type": "4D-Weak",
        "window begin": "2010-01-01",
        "window length": "PT9H",
        "subwindow": "PT3H",
        "geometry": {"name": "qg", "nx": 20, "ny": 10, "depths": [4500.0, 5500.0]},
        "model": {"name": "QG", "tstep": "PT90M"},
        "background error": covariance(8e6),
        "model error": covariance(2e6),
        "observations": {"observers": observers},
    }
    loops = [{"gradient norm reduction": 1e-9}] * 5
    return oopsy.run(
        {
            "cost function": {k: v for k, v in (cost | keys).items() if v is not None},
            "variational": {"minimizer": minimizer, "iterations": loops},
            "twin": {"initial condition": {"read_from_file": 0, "date": "2009-12-25"}},
        }
    ).result


@pytest.mark.parametrize("minimizer", [{"algorithm": "PCG"}, SADDLE], ids=["state", "saddle"])
@pytest.mark.filterwarnings("error::oopsy.OopsyWarning")
def test_the_formulations_reach_one_minimum(minimizer):
    expected, found = analysed({"algorithm": "DRPCG"}, formulation="forcing"), analysed(minimizer)
    assert pytest.approx(expected.costs[-1].J, rel=1e-6) == found.costs[-1].J
    assert (found.end - expected.end).norm() < 1e-4 * expected.increment.norm()


def test_a_perfect_model_gives_the_strong_constraint():
    strong = {"cost type": "4D-Var", "subwindow": None, "model error": None}
    expected = analysed({"algorithm": "DRPCG"}, **strong)
    found = analysed(SADDLE, **{"model error": 0})
    assert (found.end - expected.end).norm() < 1e-4 * expected.increment.norm()
    assert found.costs[-1].notes["jumps"] < 1e-5 * expected.increment.norm()
