"""What each second-level preconditioner saves in the second outer loop, as Markdown tables.

    python tests/benchmarks/preconditioners.py

The first loop takes 70 iterations, as in Fisher et al. All methods then meet the same second
problem under DRPCG. The figures are counts, so they do not depend on the machine.
"""

import numpy as np

import oopsy

REDUCTIONS = (1e-3, 1e-6)
LOOPS = [
    {"ninner": 70, "gradient norm reduction": 1e-6},
    {"ninner": 300, "gradient norm reduction": min(REDUCTIONS)},
]
DEPTHS = [4500.0, 5500.0]


def qg_source(kind, density, period, error):
    generate = {"obs density": density, "obs period": period, "obs error": error}
    return {
        "obs operator": {"obs type": kind},
        "obs space": {"obs type": kind, "generate": generate},
    }


def twin(geometry, model, length, covariance, observers, start):
    cost = {
        "cost type": "4D-Var",
        "window begin": "2010-03-01T00:00:00Z",
        "window length": length,
        "geometry": geometry,
        "model": model,
        "background error": covariance,
        "observations": {"observers": observers},
    }
    return {
        "cost function": cost,
        "variational": {"minimizer": {"algorithm": "DRPCG"}, "iterations": LOOPS},
        "twin": {"initial condition": {"date": start, "read_from_file": 0}},
    }


QG = twin(
    {"name": "qg", "nx": 40, "ny": 20, "depths": DEPTHS},
    {"name": "QG", "tstep": "PT1H"},
    "P1D",
    {
        "covariance model": "QgError",
        "standard deviation": 8e6,
        "horizontal length scale": 2.2e6,
        "vertical length scale": 6000.0,
    },
    [qg_source("Stream", 100, "PT3H", 4e6), qg_source("Wind", 100, "PT6H", 4.0)],
    "2010-02-09T00:00:00Z",
)
LORENZ = twin(
    {"resol": 200},
    {"name": "L95", "tstep": "PT1H30M"},
    "P2D",
    {"covariance model": "L95Error", "length scale": 1.0, "standard deviation": 0.6},
    [{"obs space": {"generate": {"obs density": 50, "obs frequency": "PT6H", "obs error": 0.4}}}],
    "2010-01-01T00:00:00Z",
)
CASES = {
    "QG": (QG, [{"nx": 32, "ny": 16, "depths": DEPTHS}, {"nx": 20, "ny": 10, "depths": DEPTHS}]),
    "L95": (LORENZ, [{"resol": 150}, {"resol": 100}]),
}


def preconditioners(geometries):
    spectral = {"type": "spectral"}
    return {
        "none": None,
        "`spectral`": spectral,
        "`spectral`, `theta: 1`": spectral | {"theta": 1},
        "`spectral`, `theta: 1`, `cap: 10`": spectral | {"theta": 1, "cap": 10},
        "`spectral`, `theta: smallest`": spectral | {"theta": "smallest"},
        "`ritz`": {"type": "ritz"},
        "`quasi-newton`": {"type": "quasi-newton"},
        "`deflation`": {"type": "deflation"},
        "`randomized`": {"type": "randomized"},
        "`randomized`, `method: revd`": {"type": "randomized", "method": "revd"},
        "`multigrid`": {"type": "multigrid", "geometries": geometries},
        "`multilevel`": {"type": "multilevel", "geometries": geometries},
    }


def iterations(result, reduction):
    reached = np.flatnonzero(np.array(result.residuals) <= reduction * result.residuals[0])
    return int(reached[0])


def main():
    columns = {}
    for case, (configuration, geometries) in CASES.items():
        kinds = preconditioners(geometries)
        methods = [{"preconditioner": keys} for keys in kinds.values()]
        results = [trial.result for trial in oopsy.compare(configuration, methods, loop=2).result]
        for reduction in REDUCTIONS:
            plain, *counts = (iterations(result, reduction) for result in results)
            savings = [f"{n} ({1 - n / plain:.0%})".replace("-", "−") for n in counts]
            columns[f"{case}, {reduction:.0e}".replace("e-0", "e-")] = [str(plain), *savings]
        extra = [result.calls["tangent"] - result.iterations for result in results]
        columns[f"{case}, more G"] = list(map(str, extra))
    rows = [["Preconditioner", *columns], ["---"] * (1 + len(columns))]
    for row in [*rows, *zip(kinds, *columns.values(), strict=True)]:
        print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
