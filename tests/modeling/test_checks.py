"""`check` passes what is right and catches what is planted."""

import functools
from xml.etree import ElementTree

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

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
    report = otvr.check(problem, {u: exact["u"] - 0.1, v: exact["v"] + 0.1})
    assert "feasible" in failures(report) and "v must sum to zero" in report.diagnosis


def test_check_refuses_what_it_cannot_judge(ot_tv):
    problem, u, *_ = ot_tv
    with pytest.raises(TypeError, match="got str"):
        otvr.check("tv")
    with pytest.raises(TypeError, match="solution must give values"):
        otvr.check(problem, F)
    with pytest.raises(ValueError, match="shape"):
        otvr.check(problem, {u: F.T})


def rof(f, fidelity=otvr.SumSquares, dtype=float):
    u = otvr.Variable(f.shape, dtype=dtype)
    return otvr.Problem(otvr.tv(u) + 4 * otvr.term(fidelity(u.space), u - f))


def test_a_bare_array_is_the_one_variable_that_was_declared():
    exact = reference.rof(F, 8)["u"]
    assert all(otvr.check(rof(F), x).ok for x in (exact, exact.tolist(), X.element(exact)))
    with pytest.raises(ValueError, match=r"shape \(7,\), and the variable has shape \(6, 7\)"):
        otvr.check(rof(F), exact[0])
    u = otvr.Variable(X)
    with_flux = otvr.Problem(otvr.tv(u) + otvr.lip_norm(F - u))
    assert otvr.check(with_flux, with_flux.solve("cvxpy")[u]).ok


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_grid_beyond_cvxpy_is_held_to_a_proven_bound(dtype):
    # Each row of a step moves by 1 / (alpha * width), and the rows do not interact.
    f, move = np.repeat([[0.0, 1.0]], [70, 70], axis=1).repeat(130, axis=0), 1 / (8 * 70)
    exact, minimum = np.where(f, 1 - move, move), 130 * (1 - move)
    problem = rof(f, dtype=dtype)
    report = otvr.check(problem, exact)
    assert report.ok and "proven" in report["energy"].detail
    assert report.minimum == pytest.approx(minimum, rel=1e-4)
    # A shift by c adds alpha / 2 * pixels * c^2.
    for error, verdict in (0.8e-4, "ok"), (1.2e-4, "FAILED"):
        shift = np.sqrt(error * minimum / (4 * f.size))
        assert otvr.check(problem, exact + shift).verdict == verdict


def test_otvrs_solvers_are_checked_beyond_cvxpy():
    report = otvr.check(rof(np.random.default_rng(0).random((130, 140))))
    assert report.ok and len(report.findings) == 4


class Unexported(otvr.SumSquares):
    def pixel_cvxpy(self, x):
        raise NotImplementedError


class WithoutConjugate(otvr.PixelwiseFunctional):
    def pixel_value(self, x):
        return x * x

    def prox(self, x, step):
        return x / (1 + 2 * step)


@pytest.mark.parametrize("fidelity", [Unexported, WithoutConjugate])
def test_a_term_with_no_export_is_held_to_a_proven_bound(fidelity):
    right, wrong = (otvr.check(rof(F, fidelity), reference.rof(F, a)["u"]) for a in (8, 16))
    assert right.ok and "proven" in right["energy"].detail
    assert "factor of 2 " in wrong.diagnosis


def test_without_a_bound_it_says_that_it_cannot_tell(monkeypatch):
    monkeypatch.setattr("otvr.solvers.certificate.Certifier.bound", lambda *_: -np.inf)
    right, wrong = (otvr.check(rof(F, Unexported), reference.rof(F, a)["u"]) for a in (8, 16))
    assert (right.ok, right.verdict, wrong.verdict) == (False, "UNDECIDED", "FAILED")
    assert "cannot tell" in repr(right) and "no lower bound" in repr(right)


def test_whatever_as_operator_takes_is_checked():
    for A in F, F.tolist(), F + 1j * F[::-1], scipy.sparse.csr_array(F), aslinearoperator(F):
        assert failures(otvr.check(A)) == []
    assert failures(otvr.check(pylops.FirstDerivative((6, 7)))) == []
    wrong = LinearOperator(F.shape, matvec=F.dot, rmatvec=F[::-1].T.dot)
    assert failures(otvr.check(wrong)) == ["adjoint"]
    down, up = (functools.partial(np.roll, shift=k, axis=0) for k in (1, -1))
    assert otvr.check((down, up), (6, 7)).ok and otvr.check((down, up), domain=X).ok
    assert failures(otvr.check((down, down), (6, 7))) == ["adjoint"]
    assert "linear" in failures(otvr.check((np.abs, np.abs), 5))
    with pytest.raises(TypeError, match="shape of its input"):
        otvr.check((down, up))


def test_a_notebook_shows_results_and_reports_as_tables():
    u = otvr.Variable(X)
    problem = otvr.Problem(otvr.sum_squares(u - F), [u <= 0.5])
    result, report = problem.solve(certify=True), otvr.check(problem, F)
    for shown, texts in [
        (result, ["converged", f"{result.energy:.8g}", "lower bound"]),
        (problem.evaluate({u: F}), ["violation"]),
        (report, ["FAILED", "u <= 0.5", report.diagnosis]),
    ]:
        page = ElementTree.fromstring(shown._repr_html_())
        assert page.find("table") is not None
        assert all(text in "".join(page.itertext()) for text in texts)
