"""External programs under their names in YAML."""

from oopsy import Plugin

plugin = Plugin(
    geometry="oopsy_external.geometry:ExternalGeometry",
    models={"external": "oopsy_external.model:ExternalModel"},
)
