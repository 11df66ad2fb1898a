"""What the tests of cycling share."""

import json
from pathlib import Path

from support import ring_twin

STATIC = {"covariance model": "L95Error", "length scale": 1.0, "standard deviation": 0.6}
LOCALIZED = {
    "covariance model": "ensemble",
    "localization": {"localization method": "L95", "length scale": 3},
}
HYBRID = {
    "covariance model": "hybrid",
    "components": [{"covariance": B, "weight": {"value": 0.5}} for B in (STATIC, LOCALIZED)],
}


def cycled(cycles=3, directory="run", **cost):
    """The configuration of a cycled Lorenz 95 twin."""
    variational = {"iterations": [{"ninner": 8}, {"ninner": 4}]}
    cycling = {"cycles": cycles, "directory": directory}
    return ring_twin(**cost) | {"variational": variational, "cycling": cycling}


def with_everything(cycles, directory):
    """A twin that carries all there is: both biases, an ensemble and a preconditioner."""
    configuration = cycled(
        cycles,
        directory,
        background_error=HYBRID,
        model_aux_control={"bias": 0.5},
        model_aux_error={"standard deviation": 0.1},
    )
    observations = configuration["cost function"]["observations"]
    bias = {"bias": 0.0, "covariance": {"standard deviation": 0.1}}
    observations["observers"][0]["obs bias"] = bias
    configuration["twin"]["obs bias"] = {"Lorenz 95": {"bias": 0.3}}
    preconditioner = {"type": "ritz", "maxpairs": 4}
    minimizer = {"algorithm": "DRPLanczos", "preconditioner": preconditioner}
    configuration["variational"]["minimizer"] = minimizer
    configuration["cycling"]["ensemble"] = {"members": 3, "inflation": 1.1, "outer loops": 1}
    return configuration


def contents(directory):
    """Every byte of a cycling directory, but for the timings."""
    found = {}
    for path in sorted(Path(directory).rglob("*")):
        name = str(path.relative_to(directory))
        if path.name == "cycle.json":
            found[name] = json.loads(path.read_text())
            del found[name]["summary"]["seconds"]
        elif name != ".lock":
            found[name] = path.is_file() and path.read_bytes()
    return found
