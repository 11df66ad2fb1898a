"""Lorenz 63 under its names in YAML."""

from oopsy import Plugin

plugin = Plugin(
    geometry="oopsy_lorenz.l63:L63Geometry",
    models={"L63": "oopsy_lorenz.l63:L63Model"},
)
