from datetime import timedelta

import numpy as np
import pytest
from scipy.signal.windows import chebwin
from scipy.special import comb

from oopsy import InputError
from oopsy.assimilation import DigitalFilter

HOUR = timedelta(hours=1)


def weights(steps, cutoff):
    return (
        DigitalFilter(1.0, cutoff).coefficients(steps, HOUR) + np.eye(1, steps + 1, steps // 2)[0]
    )


def test_weights_are_scipys_dolph_chebyshev_window():
    ripple = np.cosh(24 * np.arccosh(1 / np.cos(np.pi / 6)))
    window = chebwin(25, 20 * np.log10(ripple))
    np.testing.assert_allclose(weights(24, "PT6H"), window / window.sum(), atol=1e-13)


@pytest.mark.parametrize("steps", [2, 16, 1000])
def test_weights_are_binomial_at_the_shortest_cutoff(steps):
    binomial = comb(steps, np.arange(steps + 1)) / 2.0**steps
    np.testing.assert_allclose(weights(steps, "PT2H"), binomial, atol=1e-13)


def test_a_window_with_no_middle_step_is_refused():
    with pytest.raises(InputError, match="even number of steps"):
        weights(5, "PT3H")
