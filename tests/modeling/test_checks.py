"""`check` passes what is right and catches what is planted."""

import numpy as np
import pytest

import otvr
import reference
from otvr.spaces import odl

F = np.random.default_rng(0).random((6, 7))
X = otvr.image_space(F.shape)
FIELDS = otvr.Gradient(X).range


def failures(report):
    assert report.ok == bool(report) == ("FAILED" not in repr(report))
    return [finding.name for finding in report.findings if not finding.ok]


@pytest.mark.parametrize(
    "sound",
    [
        otvr.Gradient(X),
        otvr.Gradient(otvr.image_space((1, 5), "float32")),
        otvr.Convolution(X, F[:2, :3]),
        otvr.WaveletFrame(X),
        odl.Laplacian(X),
        otvr.Norm12(FIELDS),
        otvr.Norm12(FIELDS).convex_conj,
        otvr.IndicatorBox(X, 0, 1),
        otvr.MTVPotential(FIELDS, 0.3),
        otvr.KullbackLeibler(X, F),
        3 * odl.functionals.L2NormSquared(X).translated(F),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_sound_object_passes(sound):
    assert failures(otvr.check(sound)) == []


class WrongAdjoint(otvr.Gradient):
    @property
    def adjoint(self):
        return otvr.Divergence(self.domain)


class SmallNorm(otvr.Gradient):
    def norm_bound(self):
        return 0.98 * super().norm_bound()


class LargeNorm(otvr.Gradient):
    def norm(self, estimate=False):
        return 8.0


class Affine(otvr.ArrayOperator):
    def forward(self, x):
        return x + 1

    backward = forward


class WrongProximal(otvr.Norm1):
    def prox(self, x, step):
        return super().prox(x, 1.05 * step)


class WrongOdlProximal(odl.functionals.L1Norm):
    @property
    def proximal(self):
        return lambda step: odl.functionals.L1Norm(self.domain).proximal(step / 2)


class WrongConjugate(otvr.SumSquares):
    def pixel_conjugate(self, y):
        return y * y / 2


class WrongGradient(otvr.SumSquares):
    def slope(self, x):
        return x


class WrongExport(otvr.Norm1):
    def pixel_cvxpy(self, x):
        return super().pixel_cvxpy(2 * x)


class FalselyConvex(otvr.MTVPotential):
    def __init__(self):
        super().__init__(X, 0.3)
        self.concavity = 0.0


@pytest.mark.parametrize(
    ("faulty", "name"),
    [
        (WrongAdjoint(X), "adjoint"),
        (SmallNorm(X), "norm"),
        (LargeNorm(X), "norm"),
        (Affine(X, X), "linear"),
        (Affine(X, X) * odl.PowerOperator(X, 2), "derivative"),
        (WrongProximal(X), "proximal"),
        (WrongOdlProximal(X), "proximal"),
        (WrongConjugate(X), "conjugate"),
        (WrongGradient(X), "gradient"),
        (WrongExport(X), "cvxpy"),
        (FalselyConvex(), "convexity"),
    ],
    ids=lambda x: x if isinstance(x, str) else type(x).__name__,
)
def test_a_planted_fault_is_caught(faulty, name):
    assert name in failures(otvr.check(faulty))


@pytest.fixture
def ot_tv():
    u, v = otvr.Variable(X), otvr.Variable(X)
    energy = otvr.tv(u) + 5 * otvr.sum_squares(F - u - v) + 0.5 * otvr.lip_norm(v)
    return otvr.Problem(energy), u, v, reference.ot_tv(F, 10, 0.5)


def test_a_problem_is_compared_with_its_exact_minimum(ot_tv, monkeypatch):
    problem, *_, exact = ot_tv
    report = otvr.check(problem)
    assert failures(report) == []
    assert report.minimum == pytest.approx(exact.energy)
    monkeypatch.setattr("otvr.solvers.loop.is_within", lambda *_: True)
    assert failures(otvr.check(problem)) == ["pdhg", "alm"]


def test_a_solution_from_elsewhere_is_measured(ot_tv):
    problem, u, v, exact = ot_tv
    assert otvr.check(problem, {u: exact["u"], v: exact["v"]}).ok
    assert otvr.check(problem, {u: exact["u"]}).ok
    # The residual has mean zero, so a shift by c adds alpha / 2 * pixels * c^2.
    report = otvr.check(problem, {u: exact["u"] + 0.01, v: exact["v"]})
    assert failures(report) == ["energy"]
    assert report["energy"].error == pytest.approx(5 * F.size * 1e-4 / exact.energy, rel=1e-3)
    assert "feasible" in failures(otvr.check(problem, {u: exact["u"] - 0.1, v: exact["v"] + 0.1}))


def test_check_refuses_what_it_cannot_judge(ot_tv):
    problem, u, *_ = ot_tv
    with pytest.raises(TypeError, match="ndarray"):
        otvr.check(F)
    with pytest.raises(TypeError, match="solution must give values"):
        otvr.check(problem, F)
    with pytest.raises(ValueError, match="shape"):
        otvr.check(problem, {u: F.T})
