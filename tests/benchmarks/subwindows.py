"""Time parallelism: the seconds of an inner iteration on QG 320×160, on one and on two workers.

    python tests/benchmarks/subwindows.py [SUBWINDOWS [APPROXIMATION [HOURS]]]

The minimizer is SaddlePoint. The window has 48 steps in each day, and 10,000 observed values. The
runs alternate, and each figure is the median of the rounds. Run it on a quiet machine.
"""

import os
import sys
from contextlib import ExitStack
from statistics import median
from time import perf_counter

from threadpoolctl import threadpool_limits

import oopsy
from oopsy.applications.dispatch import configure
from oopsy.minimizers import SaddlePoint
from oopsy.parallel.cluster import ParallelOptions, connect

ITERATIONS, ROUNDS, TARGET = 10, 5, 24


def configuration(count, hours):
    def covariance(deviation):
        scales = {"horizontal length scale": 2.2e6, "vertical length scale": 15000.0}
        return {"covariance model": "QgError", "standard deviation": deviation, **scales}

    def observer(kind, density, error):
        generate = {"obs density": density, "obs period": "PT3H", "obs error": error}
        space = {"obs type": kind, "generate": generate}
        return {"obs operator": {"obs type": kind}, "obs space": space}

    observers = [observer("Stream", 450, 4e6), observer("Wind", 400, 6.0)]
    return {
        "cost function": {
            "cost type": "4D-Weak",
            "window begin": "2010-01-01",
            "window length": f"PT{hours}H",
            "subwindow": f"PT{hours * 60 // count}M",
            "geometry": {"name": "qg", "nx": 320, "ny": 160, "depths": [4500.0, 5500.0]},
            "model": {"name": "QG", "tstep": "PT30M"},
            "background error": covariance(8e6),
            "model error": covariance(8e5),
            "observations": {"observers": observers},
        },
        "twin": {"initial condition": {"read_from_file": 0, "date": "2009-12-31T18"}},
    }


def linearized(settings, client):
    """The first outer loop's problem, on the workers of ``client``, which is dask's default."""
    application = configure(settings | {"parallel": client and {"workers": 1}})
    return application.prepare(application.ingredients())[0].linearize()


def iteration(problem, approximation):
    """The mean seconds of an iteration: in all, and waiting for the sub-windows."""
    workers, waits, marks = problem.chain.workers, [], []

    def ask(batch):
        start = perf_counter()
        answers = type(workers).ask(workers, batch)
        waits.append(perf_counter() - start)
        return answers

    workers.ask = ask
    SaddlePoint(model_approximation=approximation).minimize(
        problem, oopsy.Stopping(ITERATIONS), lambda *_: marks.append((perf_counter(), sum(waits)))
    )
    return [(end - start) / ITERATIONS for start, end in zip(marks[0], marks[-1], strict=True)]


def main(count=2, approximation="identity", hours=24):
    os.environ["OMP_NUM_THREADS"] = "1"  # the model has one thread here, as it has on a worker
    count, settings = int(count), configuration(int(count), int(hours))
    with ExitStack() as stack, threadpool_limits(1):
        problems = {}
        for workers in (1, 2):
            client = stack.enter_context(connect(ParallelOptions(workers=workers)))
            problems[workers] = linearized(settings, client)
        problems[0] = linearized(settings, None)
        for problem in problems.values():
            iteration(problem, approximation)  # to warm up
        rounds = [
            {n: iteration(p, approximation) for n, p in problems.items()} for _ in range(ROUNDS)
        ]
    one, two = (median(figures[n][0] for figures in rounds) for n in (1, 2))
    model, wait = (median(figures[n][1] for figures in rounds) for n in (0, 1))
    print(f"{count} sub-windows in {hours} h, model approximation {approximation}")
    print(f"an iteration: {1e3 * one:.0f} ms on one worker, {1e3 * two:.0f} ms on two")
    print(f"speed-up: {one / two:.2f} (the target is 1.5)")
    costs = {"compute": model, "transfer": wait - model, "client": one - wait}
    print(
        "for each sub-window:", ", ".join(f"{k} {1e3 * v / count:.1f} ms" for k, v in costs.items())
    )
    # Transfers and the client's algebra pass through one process, so they add up over sub-windows.
    serial = costs["transfer"] + costs["client"]
    print(f"projection for {TARGET} such sub-windows, not a measurement:")
    for workers in (2, 4, 8, TARGET):
        print(f"  {workers:2} workers: {(model + serial) / (model / workers + serial):.1f} times")


if __name__ == "__main__":
    main(*sys.argv[1:])
