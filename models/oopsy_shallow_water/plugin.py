"""The shallow-water model under its names in YAML."""

from oopsy import Plugin

plugin = Plugin(
    geometry="oopsy_shallow_water.geometry:ShallowWaterGeometry",
    models={"shallow water": "oopsy_shallow_water.model:ShallowWaterModel"},
)
