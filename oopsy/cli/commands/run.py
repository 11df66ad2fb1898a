"""``oopsy run``."""

import click

from oopsy.cli.results import show


@click.command("run")
@click.argument("file")
@click.option("--summary", metavar="FILE", help="Write the run's figures as JSON.")
def command(file: str, summary: str | None) -> None:
    """Run a YAML file: an analysis, cycling, forecast, hofx or dirac."""
    from oopsy.applications.dispatch import run

    show(run(file, summary).summary)
