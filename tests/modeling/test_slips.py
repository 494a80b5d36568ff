"""`check` names the slip that was planted in a solver, and no other."""

import re

import numpy as np
import pytest
import scipy.ndimage
import skimage.data

import otvr
import reference
from otvr.spaces import odl
from tests.numpy_solvers import dual_gradient, primal_dual, split_bregman


def random(*shape):
    return np.random.default_rng(0).random(shape)


PHOTO = skimage.data.camera()[60:340:2, 150:410:2] / 255
SMALL = np.random.default_rng(0).normal(PHOTO[::10, ::8], 0.1)
LARGE = np.random.default_rng(0).normal(PHOTO, 0.1)  # beyond CVXPY, and compiled
KERNEL = np.array([[0, 1, 0, 0, 2], [0, 0, 6, 3, 0], [1, 0, 0, 3, 4]]) / 20
SLIPS = ["weight", "periodic", "anisotropic", "flipped", "shifted", "early"]
SLIPS += ["transposed", "backward", "constraint"]


def named(report):
    assert not report.ok and report.diagnosis in repr(report)
    return {slip for slip in SLIPS if slip in report.diagnosis}


def factor(report):
    return float(re.search(r"factor of ([\d.]+)", report.diagnosis)[1])


def rof(f, tv=otvr.tv, alpha=8):
    u = otvr.Variable(f.shape)
    return otvr.Problem(tv(u) + alpha / 2 * otvr.sum_squares(u - f))


def deblurring(f, blur):
    u = otvr.Variable(f.shape)
    return otvr.Problem(otvr.tv(u) + 25 * otvr.sum_squares(f - blur(u)))


@pytest.mark.parametrize("f", [SMALL, LARGE], ids=["exact", "bounded"])
@pytest.mark.parametrize(
    ("slip", "expected"),
    [
        ({"alpha": 16}, {"weight"}),
        ({"periodic": True}, {"periodic"}),
        ({"anisotropic": True}, {"anisotropic"}),
        ({"alpha": 4, "anisotropic": True}, {"weight", "anisotropic"}),
        (
            {"alpha": 16, "periodic": True, "anisotropic": True},
            {"weight", "periodic", "anisotropic"},
        ),
        ({"iterations": 1}, {"early"}),
        ({"iterations": 12}, {"early"}),
    ],
    ids=lambda x: " ".join(sorted(x)),
)
def test_a_slip_in_denoising_is_named(f, slip, expected):
    assert named(otvr.check(rof(f), dual_gradient(f, **{"alpha": 8} | slip))) == expected


@pytest.mark.parametrize("solver", [split_bregman, primal_dual])
@pytest.mark.parametrize("iterations", [3, 10, 25])
def test_any_method_that_is_cut_short_looks_stopped_early(solver, iterations):
    assert named(otvr.check(rof(SMALL), solver(SMALL, 8, iterations))) == {"early"}


@pytest.mark.parametrize("planted", [1 / 3, 0.5, 1.2, 2, 16])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (4000, 30000)])
def test_the_factor_on_a_weight_is_found_in_any_units(planted, scale, offset):
    answer = scale * reference.rof(SMALL, 8 * planted)["u"] + offset
    report = otvr.check(rof(scale * SMALL + offset, alpha=8 / scale), answer)
    assert factor(report) == pytest.approx(planted, rel=0.02)


def by_slices(u):
    parts = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
    return np.sqrt(parts[0] ** 2 + parts[1] ** 2).sum()


def by_odl(u):
    return otvr.norm12(odl.Gradient(u.space, pad_mode="symmetric") @ u)


@pytest.mark.parametrize("tv", [by_slices, by_odl])
@pytest.mark.parametrize("slip", ["periodic", "anisotropic"])
def test_it_does_not_matter_how_tv_is_spelled(tv, slip):
    assert named(otvr.check(rof(SMALL, tv), dual_gradient(SMALL, 8, **{slip: True}))) == {slip}


def test_slips_are_found_the_other_way_round_too():
    answer = reference.rof(SMALL, 8)["u"]
    report = otvr.check(rof(SMALL, lambda u: otvr.tv(u, "periodic")), answer)
    assert "a Neumann boundary" in report.diagnosis
    report = otvr.check(rof(SMALL, lambda u: otvr.norm1(otvr.Gradient(u.space) @ u)), answer)
    assert "with isotropic TV" in report.diagnosis


def test_backward_differences_are_forward_ones_in_a_mirror():
    answer = np.flip(reference.rof(np.flip(SMALL), 8)["u"])
    assert named(otvr.check(rof(SMALL), answer)) == {"backward"}


def test_channels_that_are_solved_one_by_one():
    f = random(3, 8, 9)
    u = otvr.Variable(otvr.image_space((8, 9)) ** 3)
    problem = otvr.Problem(otvr.tv(u) + 4 * otvr.sum_squares(u - f))
    answer = np.stack([reference.rof(channel, 8)["u"] for channel in f])
    assert "channel-by-channel TV" in otvr.check(problem, answer).diagnosis


def test_a_constraint_that_is_left_out():
    u = otvr.Variable(SMALL.shape)
    problem = otvr.Problem(otvr.tv(u) + 4 * otvr.sum_squares(u - SMALL), [u <= 0.5])
    assert "no constraint u <= 0.5" in otvr.check(problem, reference.rof(SMALL, 8)["u"]).diagnosis


def test_one_weight_of_three_with_a_hidden_flux():
    f = random(8, 9)
    u, v = otvr.Variable(f.shape), otvr.Variable(f.shape)
    problem = otvr.Problem(otvr.tv(u) + 5 * otvr.sum_squares(f - u - v) + 0.5 * otvr.lip_norm(v))
    exact = reference.ot_tv(f, 20, 0.5)
    report = otvr.check(problem, {u: exact["u"], v: exact["v"]})
    assert "weight of sum_squares" in report.diagnosis and factor(report) == 2


def by_operator(kernel):
    return lambda u: otvr.Convolution(u.space, kernel, "periodic") @ u


def by_functions(kernel):
    pair = (
        lambda x: scipy.ndimage.convolve(x, kernel, mode="wrap"),
        lambda x: scipy.ndimage.correlate(x, kernel, mode="wrap"),
    )
    return lambda u: otvr.as_operator(pair, u.shape) @ u


@pytest.mark.parametrize("blur", [by_operator, by_functions])
@pytest.mark.parametrize(
    ("declared", "used", "expected"),
    [
        (KERNEL, np.flip(KERNEL), "flipped"),
        (KERNEL[1:, 1:], np.flip(KERNEL[1:, 1:]), "flipped"),
        (KERNEL, np.pad(KERNEL, [(0, 2), (4, 0)]), "shifted"),
        (KERNEL, np.pad(KERNEL, [(8, 0), (0, 6)]), "shifted"),
        (KERNEL, KERNEL.T, "transposed"),
    ],
    ids=["flipped", "even", "shifted", "far", "transposed"],
)
def test_a_slip_in_the_kernel_is_named(blur, declared, used, expected):
    f = scipy.ndimage.convolve(SMALL, declared, mode="wrap")
    report = otvr.check(deblurring(f, blur(declared)), primal_dual(f, 50, 1500, used))
    assert named(report) == {expected}


def test_the_shift_is_that_of_the_kernel():
    used = np.roll(np.pad(KERNEL, 2), (1, -2), (0, 1))
    report = otvr.check(deblurring(SMALL, by_operator(KERNEL)), primal_dual(SMALL, 50, 1500, used))
    assert "shifted by (1, -2)" in report.diagnosis


def test_a_solver_by_the_fft_has_two_periodic_boundaries():
    problem = deblurring(SMALL, lambda u: otvr.Convolution(u.space, KERNEL) @ u)
    report = otvr.check(problem, primal_dual(SMALL, 50, 1500, KERNEL, periodic=True))
    assert report.diagnosis.count("periodic boundary") == 2 and named(report) == {"periodic"}


def test_a_kernel_is_found_behind_a_mask():
    seen = random(*SMALL.shape) < 0.7
    right, wrong = (
        deblurring(seen * SMALL, lambda u, k=k: seen * by_operator(k)(u))
        for k in (KERNEL, np.flip(KERNEL))
    )
    answer = wrong.to_cvxpy()
    answer.solve(solver="CLARABEL")
    assert named(otvr.check(right, answer.variables()[0].value.reshape(SMALL.shape))) == {"flipped"}


def test_an_answer_that_solves_nothing_gets_no_explanation():
    report = otvr.check(rof(SMALL), 3 * random(*SMALL.shape))
    assert named(report) == set() and "unknown" in report.diagnosis
    assert otvr.check(rof(SMALL), reference.rof(SMALL, 8)["u"]).diagnosis is None
