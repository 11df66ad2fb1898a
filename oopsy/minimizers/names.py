"""The minimizers by their names in YAML."""

from oopsy.config.components import Component
from oopsy.minimizers.base import Minimizer

MINIMIZERS = Component(
    "minimizers",
    ("algorithm",),
    Minimizer,
    {
        "DRPCG": "oopsy.minimizers.derber_rosati:DRPCG",
        "SaddlePoint": "oopsy.minimizers.saddle_point:SaddlePoint",
    },
    default="DRPCG",
    given=(),
)
