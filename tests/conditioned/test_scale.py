import numpy as np
import pytest

from rotorwatch.thresholds.conditioned.response import Scale


@pytest.mark.parametrize("scale", [Scale(0, 0.5, True), Scale(3, 2, False)])
def test_a_scale_gives_back_every_reading_even_below_its_unit(scale):
    readings = np.array([-7, 0, 0.2, 0.5, 1, 1e6, np.nan])
    np.testing.assert_allclose(scale.inverse(scale.forward(readings)), readings, atol=1e-12)
    assert float(scale.inverse(np.array(-1.0))) == scale.inverse(np.array([-1.0]))[0]
