"""Lorenz 95 passes the checks, on its own grid and step and on those of coarser loops."""

import oopsy
from oopsy.testing import Conformance

START = "2010-01-01T00:00:00Z"
SPACE = {"generate": {"obs density": 20, "obs frequency": "PT3H", "obs error": 0.4}}
COARSE = {"geometry": {"resol": 20}, "linear model": {"tstep": "PT3H"}, "precision": "single"}


class TestL95(Conformance):
    def checks(self):
        cost = {
            "cost type": "4D-Var",
            "window begin": START,
            "window length": "P1D",
            "geometry": {"name": "l95", "resol": 40},
            "model": {"name": "L95", "tstep": "PT1H30M"},
            "model aux control": {"bias": 0.2},
            "model aux error": {"standard deviation": 0.5},
            "background error": {"covariance model": "L95Error", "length scale": 1.0},
            "observations": {"observers": [{"obs space": SPACE}]},
        }
        twin = {"initial condition": {"read_from_file": 0, "date": "2009-11-01T00:00:00Z"}}
        loops = {"iterations": [COARSE, {}]}
        return oopsy.check({"cost function": cost, "variational": loops, "twin": twin})
