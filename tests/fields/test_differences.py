"""The finite-difference Jacobian against closed forms, where a fixed perturbation fails."""

import numpy as np
import pytest

from oopsy.fields import FieldGeometry, FieldModel


def jacobian(advance, **values):
    geometry = FieldGeometry({}, {name: [] for name in values})
    model = type("Given", (FieldModel,), {"advance": staticmethod(advance)})(geometry, "PT1H")
    linear = model.linear_model()
    point, zero = linear.linearize(geometry.state(values, "2024-01-01")), geometry.increment()
    return np.array([linear.tangent(point, zero.wrap(e)).data for e in np.eye(zero.size)]).T


@pytest.mark.parametrize("u", [0, 1e-14, 1])
def test_a_wind_at_rest_still_moves_the_pressure(u):
    def advance(x):
        return {"u": np.sin(x["u"]), "p": x["p"] - 50 * x["u"], "q": x["q"] * (1 - x["u"] / 100)}

    found = jacobian(advance, u=u, p=1e5, q=1e-9)[:, 0]
    np.testing.assert_allclose(found, [np.cos(u), -50, -1e-11], rtol=1e-6)


def test_a_model_that_refuses_large_changes():
    def advance(x):
        assert abs(x["q"]) < 1e-8
        return {"q": 2 * x["q"], "p": x["p"]}

    np.testing.assert_allclose(jacobian(advance, q=1e-9, p=1e5), [[2, 0], [0, 1]], rtol=1e-6)


def test_at_the_edge_of_the_domain_one_side_serves():
    found = jacobian(lambda x: {"h": x["h"] - np.sqrt(x["h"]) ** 4, "u": x["u"]}, h=0, u=1)
    np.testing.assert_allclose(found, np.eye(2), atol=1e-6)


def test_a_step_in_single_precision():
    found = jacobian(lambda x: {"T": np.float32(x["T"] ** 2 / 280)}, T=280.3)
    assert found.item() == pytest.approx(2 * 280.3 / 280, rel=2e-3)
