import numpy as np
import pytest
from scipy.linalg import expm

from baselines.linear.exponential import held_exponential


@pytest.mark.parametrize("seed", range(20))
def test_it_matches_scipy_on_stiff_and_badly_scaled_systems(seed):
    rng = np.random.default_rng(seed)
    size, inputs = rng.integers(1, 30, 2)
    spring, spin = rng.standard_normal((2, size, size))
    stable = (spin - spin.T - spring @ spring.T) * 10 ** rng.uniform(-4, 2)
    units = 10 ** rng.uniform(-2, 2, (size, 1))
    system = np.hstack([stable / units.T, 1e3 * rng.standard_normal((size, inputs))]) * units
    expected = expm(np.vstack([system, np.zeros((inputs, size + inputs))]))[:size]
    assert np.abs(held_exponential(system) - expected).max() < 1e-10 * np.abs(expected).max()


def test_a_free_mass_under_a_held_force():
    t = 0.3
    step = held_exponential(t * np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]))
    assert step == pytest.approx(np.array([[1.0, t, t * t / 2], [0.0, 1.0, t]]), abs=1e-15)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_system_that_overflows_gives_no_finite_answer(bad):
    with np.errstate(all="ignore"):
        assert not np.isfinite(held_exponential(np.array([[bad, 1.0]]))).all()
