"""The covariances by their names in YAML."""

from typing import Annotated

from oopsy.config.components import Component, Recipe
from oopsy.interfaces.covariance import Covariance

COVARIANCES = Component(
    "covariances",
    ("covariance model",),
    Covariance,
    {"diagonal": "oopsy.covariances.diagonal:DiagonalCovariance"},
    inert=("date",),
)
CovarianceRecipe = Annotated[Recipe, COVARIANCES]
