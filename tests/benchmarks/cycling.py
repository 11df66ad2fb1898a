"""Cycling benchmarks: python tests/benchmarks/cycling.py [speed | 3dvar | 4dvar | hybrid] ...

speed: a Lorenz 95 twin with the settings of OOPS's 4dvar_drpcg and 160 observations a window. It
gives the time of a cycle, and compares time and memory around cycle 1,000 with those around 100.

The others run a shipped experiment for 2,000 cycles after 100 of spin-up, and compare its score
with its target. With no argument, all run but hybrid, which takes a few minutes of its own.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import oopsy
from oopsy.config.loading import load

SHIPPED = Path(__file__).parents[2] / "yaml"
SPIN_UP, SCORED = 100, 2000
# The figure that holds the error at the observations' time, and the range that it should be in.
TARGETS = {
    "3dvar": ("analysis", 0.39, 0.43),
    "4dvar": ("analysis_end", 0.44, 0.48),
    "hybrid": ("analysis_end", 0.0, 0.36),
}


def score(name, folder):
    configuration = load(SHIPPED / f"l96_{name}.yaml")
    configuration["cycling"].update(cycles=SPIN_UP + SCORED, directory=folder)
    start = time.process_time()
    cycles = oopsy.run(configuration).summary["cycles"][SPIN_UP:]
    key, low, high = TARGETS[name]
    errors = np.array([cycle["rmse"][key] for cycle in cycles])
    blocks = errors.reshape(20, -1).mean(axis=1)  # long enough to be independent
    print(
        f"{name}: RMSE {errors.mean():.3f} ± {blocks.std(ddof=1) / 20**0.5:.3f} over {SCORED} "
        f"cycles (target {low} to {high}), in {time.process_time() - start:.0f} s of CPU"
    )
    if "spread" in cycles[0]:
        print(f"  spread {np.mean([cycle['spread']['analysis'] for cycle in cycles]):.3f}")
    return low <= errors.mean() <= high


class Meter(logging.Handler):
    """Reads the clocks and the resident memory as each cycle ends."""

    def __init__(self):
        super().__init__()
        self.readings, self.process = [], psutil.Process()

    def emit(self, record):
        if record.getMessage().startswith("Cycle "):
            clocks = time.perf_counter(), time.process_time()
            self.readings.append((*clocks, self.process.memory_info().rss))


def small_twin(cycles, folder):
    loop = {"ninner": 10, "gradient norm reduction": 1e-10}
    generate = {"obs density": 20, "obs frequency": "PT3H", "obs error": 0.4}
    B = {"covariance model": "L95Error", "length scale": 1.0, "standard deviation": 0.6}
    return {
        "cost function": {
            "cost type": "4D-Var",
            "window begin": "2010-01-01T03:00:00Z",
            "window length": "P1D",
            "geometry": {"resol": 40},
            "model": {"name": "L95", "f": 8.0, "tstep": "PT1H30M"},
            "background error": B,
            "observations": {"observers": [{"obs space": {"generate": generate}}]},
            "constraints": [{"jcdfi": {"alpha": 100.0, "cutoff": "PT3H"}}],
        },
        "variational": {"minimizer": {"algorithm": "DRPCG"}, "iterations": [loop, loop]},
        "twin": {"initial condition": {"read_from_file": 0, "date": "2009-10-01T03:00:00Z"}},
        "cycling": {"cycles": cycles, "directory": folder},
    }


def speed(_, folder):
    meter, log = Meter(), logging.getLogger("oopsy")
    log.addHandler(meter)
    log.setLevel(logging.INFO)
    seconds = oopsy.run(small_twin(1050, folder)).summary["seconds"]
    log.removeHandler(meter)
    readings, figures = np.array(meter.readings), []
    for cycle in (100, 1000):
        wall, cpu = np.median(np.diff(readings[cycle - 50 : cycle + 50, :2], axis=0), axis=0)
        memory = readings[cycle - 1, 2]
        figures.append(np.array([wall, cpu, memory]))
        print(
            f"cycle {cycle}: {wall * 1e3:.1f} ms, {cpu * 1e3:.1f} ms of CPU, {memory / 1e6:.1f} MB"
        )
    ratios = figures[1] / figures[0]
    print("cycle 1000 over cycle 100: time {:.2f}, CPU {:.2f}, memory {:.3f}".format(*ratios))
    print(", ".join(f"{part} {value / seconds['total']:.0%}" for part, value in seconds.items()))
    return ratios[1] < 1.2 and ratios[2] < 1.05


if __name__ == "__main__":
    missed = []
    for name in sys.argv[1:] or ["speed", "3dvar", "4dvar"]:
        with tempfile.TemporaryDirectory() as folder:
            if not (speed if name == "speed" else score)(name, folder):
                missed.append(name)
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
