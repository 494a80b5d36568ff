"""A user's functional whose proximal jumps is recognised, and a smooth one is not taken for it."""

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import otvr
from otvr import Problem, Variable, sum_squares
from otvr.spaces import odl
from tests.solvers.thresholds import COMPILED, SMALL, hard, noise, rotation, truncated_svd


class Hard(otvr.PixelwiseFunctional):
    separable, convex = True, False

    def pixel_value(self, x):
        return np.where(x != 0, 1.0, 0.0)

    def prox(self, x, step):
        return np.where(x * x > 2 * step, x, 0.0)


class ForgetfulHard(Hard):
    convex = True


class OdlHard(odl.functionals.Functional):
    def _call(self, x):
        return float(np.count_nonzero(x.data))

    @property
    def proximal(self):
        return lambda step: OdlThreshold(self.domain, step)


class OdlThreshold(odl.Operator):
    def __init__(self, space, step):
        super().__init__(space, space)
        self.step = step

    def _call(self, x):
        return self.range.element(hard(x.data, 2 * self.step))


class ForgetfulCap(otvr.PixelwiseFunctional):
    separable = True

    def __init__(self, space, cap):
        super().__init__(space)
        self.cap = cap

    def pixel_value(self, x):
        return np.minimum(x * x, self.cap**2)

    def prox(self, x, step):
        return np.where(x * x > self.cap**2 * (1 + 2 * step), x, x / (1 + 2 * step))


class BareRankTwo(otvr.ArrayFunctional):
    def value(self, x):
        return 0.0 if np.linalg.matrix_rank(x[0]) <= 2 else np.inf

    def prox(self, x, step):
        return truncated_svd(x[0], 2)[None]


class RankTwo(BareRankTwo):
    convex, finite, indicator = False, False, True


@pytest.mark.parametrize("kind", [Hard, ForgetfulHard, OdlHard])
@pytest.mark.parametrize("shape", [SMALL, COMPILED])
def test_a_users_hard_threshold_needs_no_constant(kind, shape):
    f, u = noise(*shape), Variable(shape)
    result = Problem(0.7 * otvr.term(kind(u.space), u) + sum_squares(u - f)).solve()
    assert_allclose(result[u], hard(f, 0.7), rtol=0, atol=1e-13)


def test_a_users_count_of_a_transform_is_not_charged_for_rounding():
    f, u = noise(*SMALL), Variable(SMALL)
    e, coefficients, _ = rotation(u, f)
    result = Problem(otvr.term(Hard(e.space), e) + sum_squares(u - f)).solve()
    assert result.energy == pytest.approx(np.minimum(coefficients**2, 1).sum(), rel=1e-12)


@pytest.mark.parametrize("unit", [1e-7, 1.0, 3e6])
def test_a_kink_is_found_at_any_scale(unit):
    f, u = unit * noise(*SMALL), Variable(SMALL)
    result = Problem(otvr.term(ForgetfulCap(u.space, unit / 2), u) + sum_squares(u - f)).solve()
    assert_allclose(result[u], np.where(2 * f * f > unit**2, f, f / 2), rtol=1e-13)


@pytest.mark.parametrize("kind", [RankTwo, BareRankTwo])
def test_a_users_rank_bound_needs_no_flags(kind):
    f, u = noise(*SMALL), Variable(SMALL)
    result = Problem(otvr.term(kind(u.space), u) + sum_squares(u - f)).solve()
    assert_allclose(result[u], truncated_svd(f, 2), atol=1e-12)


@pytest.mark.parametrize("a", [1e-5, 0.3, 1e4])
def test_a_smooth_potential_is_not_taken_for_one_that_jumps(a):
    class Smooth(otvr.MTVPotential):
        pass

    u = Variable(SMALL)
    problem = Problem(otvr.term(Smooth(u.space, a), u) + sum_squares(u - noise(*SMALL)))
    assert problem.solve("fista", max_iter=1, warn=False).solver == "fista"


class Entropy(otvr.PixelwiseFunctional):
    """Near its minimiser its values are rounding noise, which is full of steps."""

    separable, finite = True, False

    def __init__(self, space, level):
        super().__init__(space)
        self.level = level

    def pixel_value(self, x):
        return scipy.special.kl_div(x, self.level)

    def prox(self, x, step):
        return step * scipy.special.wrightomega(x / step + np.log(self.level / step))


def test_noise_in_the_values_of_a_convex_functional_is_not_taken_for_a_jump():
    u = Variable(3)
    for level in np.geomspace(0.01, 100, 30):
        assert Problem(otvr.term(Entropy(u.space, level), u)).standard_form().convex


def test_check_asks_for_no_concavity_but_for_the_flag():
    X = otvr.image_space(SMALL)
    assert all(otvr.check(kind(X)).ok for kind in (Hard, RankTwo, OdlHard))
    (fault,) = (finding for finding in otvr.check(ForgetfulHard(X)).findings if not finding.ok)
    assert "convex = False" in fault.detail
