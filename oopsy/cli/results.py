"""A run's summary, for reading on the terminal."""

from typing import Any

import click

from oopsy.cli.terminal import plain, table


def show(summary: dict[str, Any]) -> None:
    if "cost" in summary:
        _costs(summary["cost"], summary["inner"])
    if summary.get("observations"):
        _observations(summary["observations"])
    if "cycles" in summary:
        click.echo(f"{len(summary['cycles'])} cycles are done.")
    if rmse := summary.get("rmse"):
        scores = ", ".join(f"{name} {value:.4g}" for name, value in rmse.items())
        click.echo(f"\nRMS error against the truth: {scores}")
    if forecast := summary.get("forecast"):
        click.echo(f"Forecast to {forecast['end']}; files written: {len(forecast['files'])}")
    for key in ("analysis", "figure", "output"):
        if summary.get(key):
            click.echo(plain(f"Wrote {summary[key]}"))


def _costs(costs: list[dict[str, Any]], inner: list[dict[str, Any]]) -> None:
    terms = [t for t in ("J", "Jb", "Jq", "Jc", "Jo") if t not in ("Jq", "Jc") or costs[-1][t]]
    loops = [["", ""], *([loop["iterations"], loop["stopped"]] for loop in inner)]
    rows = [[i, *(float(cost[t]) for t in terms), *loops[i]] for i, cost in enumerate(costs)]
    click.echo()
    table(["outer loop", *terms, "iterations", "stopped by"], rows)


def _observations(sources: dict[str, Any]) -> None:
    rows = []
    for name, source in sources.items():
        moments = [float(f"{source[d][m]:.4g}") for d in ("omb", "oma") for m in ("mean", "std")]
        rejected = ", ".join(f"{n} {reason}" for reason, n in source["rejected"].items())
        rows.append([name, source["read"], source["used"], *moments, rejected])
    click.echo()
    table(["source", "read", "used", "O-B mean", "std", "O-A mean", "std", "rejected"], rows)
