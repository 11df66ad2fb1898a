"""The ``grid`` plug-in's names in YAML."""

from oopsy import Plugin

plugin = Plugin(
    geometry="oopsy_grid.geometry:GridGeometry",
    models={
        "Persistence": "oopsy_grid.models:Persistence",
        "Anomaly": "oopsy_grid.models:Anomaly",
        "Advection": "oopsy_grid.advection:Advection",
    },
    covariances={"diffusion": "oopsy_grid.covariance:DiffusionCovariance"},
    localizations={"diffusion": "oopsy_grid.covariance:DiffusionCovariance"},
    obs_operators={"interpolation": "oopsy_grid.interpolation:Interpolation"},
)
