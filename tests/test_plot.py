import io
import itertools

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.quiver import Quiver

import otvr
from otvr import plot

GREY = np.random.default_rng(0).random((8, 10))


def test_before_and_after_share_a_grey_scale():
    left, right = (panel.images[0] for panel in plot.before_after(3 * GREY, GREY).axes)
    np.testing.assert_array_equal(left.get_array(), 3 * GREY)
    assert left.get_clim() == right.get_clim() == (GREY.min(), GREY.max())


def test_the_texture_has_its_zero_at_mid_grey():
    low, high = plot.decomposition(GREY, GREY, GREY - 0.1, 0 * GREY).axes[2].images[0].get_clim()
    assert low == -high < 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(9,), (1, 1), (5, 6, 2), (5, 6, 4)])
def test_signals_channels_and_flat_images_with_holes_are_drawn(shape):
    flat = np.full(shape, 300.0)
    holed = flat.copy()
    holed.flat[0] = np.nan
    plot.comparison(holed, flat).savefig(io.BytesIO(), dpi=20)
    plot.before_after(holed, flat).savefig(file := io.BytesIO(), dpi=20)
    assert file.getvalue().startswith(b"\x89PNG")


def test_arrows_point_along_the_flux():
    m = np.stack([0 * GREY, 1 + GREY])  # along the second axis, which is to the right
    panel = plot.flux(GREY, GREY, m).axes[2]
    (arrows,) = (drawn for drawn in panel.collections if isinstance(drawn, Quiver))
    assert (arrows.U > 0).all() and not arrows.V.any()


def test_shapes_that_cannot_be_drawn_are_refused():
    with pytest.raises(ValueError, match=r"before \(8, 10\), after \(10, 8\)"):
        plot.before_after(GREY, GREY.T)
    with pytest.raises(ValueError, match="one slice"):
        plot.before_after(np.zeros((5, 6, 7)), np.zeros((5, 6, 7)))
    with pytest.raises(ValueError, match="a component for each axis"):
        plot.flux(GREY, GREY, GREY)


def test_a_faint_glow_shows_beside_bright_stars():
    sky = np.full((60, 60), 1000.0)
    sky[:, 40:] += 10
    sky[::10, ::10] = 60000
    noisy = np.random.default_rng(0).normal(sky, 3)
    before, after, difference = plot.comparison(noisy, sky).axes
    grey = after.images[0].norm
    assert before.images[0].norm is grey and grey(1010) - grey(1000) > 0.05 and grey(60000) > 0.99
    np.testing.assert_array_equal(difference.images[0].get_array(), noisy - sky)
    assert after.child_axes[0].get_ylim() == pytest.approx((grey.vmin, grey.vmax))


@pytest.mark.parametrize(("gains", "bars"), [([1, 0.9, 0.7], 1), ([5000, 40, 300], 3)])
def test_only_unlike_channels_get_scales_of_their_own(gains, bars):
    image = GREY[..., None] * gains
    panel = plot.comparison(image, image).axes[1]
    brightest = panel.images[0].get_array().max(axis=(0, 1))
    np.testing.assert_allclose(brightest, gains if bars == 1 else 1, atol=0.02)
    assert len(panel.child_axes) == bars


DATA = GREY - GREY.mean()


def halving():
    """Its minimiser is DATA / 2, and at (1 + t) times that its relative error is t^2."""
    u = otvr.Variable(DATA.shape)
    return otvr.Problem(otvr.sum_squares(u) + otvr.sum_squares(u - DATA))


def iterates(rate=0.9):
    x = DATA / 2
    for k in itertools.count(1):
        x[...] = DATA / 2 * (1 + rate**k)  # in place, as many solvers work
        yield x


def test_iterates_are_drawn_at_their_true_errors_beside_otvrs_solvers():
    problem = halving()
    runs = {"mine": iterates(0.99), "PDHG": "pdhg", "ALM": problem.solve("alm", 1e-6)}
    mine, *ours = plot.convergence(problem, runs, max_iter=501).axes[0].lines
    steps, errors = mine.get_data()
    assert (steps[0], steps[-1]) == (1, 501)
    np.testing.assert_allclose(errors, 0.99 ** (2 * steps), rtol=1e-3)
    assert [line.get_ydata()[-1] <= 3e-6 for line in ours] == [True, True]


def test_a_generators_time_leaves_out_the_judging(monkeypatch):
    clock, evaluate = [0.0], otvr.Problem.evaluate

    def ticking(seconds, value):
        clock[0] += seconds
        return value

    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    monkeypatch.setattr(otvr.Problem, "evaluate", lambda *given: ticking(100, evaluate(*given)))
    runs = {"mine": (ticking(2, x) for x in iterates())}
    (line,) = plot.convergence(halving(), runs, "time", max_iter=3).axes[0].lines
    assert line.get_xdata().tolist() == [2, 4, 6]


def test_an_iterate_outside_a_constraint_has_an_error_and_a_diverged_one_has_none():
    u = otvr.Variable(1)
    problem = otvr.Problem(otvr.sum_squares(u - 2), [u <= 1])
    (line,) = plot.convergence(problem, {"mine": [[3.0], [1.0], [np.inf]]}).axes[0].lines
    outside, right, diverged = line.get_ydata()
    assert outside > 0.1 and right < 1e-6 and np.isnan(diverged)


def test_runs_that_cannot_be_drawn_are_refused():
    with pytest.raises(TypeError, match="as a generator"):
        plot.convergence(halving(), {"mine": [DATA]}, "time")
    with pytest.raises(ValueError, match="no iterates"):
        plot.convergence(halving(), {"mine": iter([])})
    with pytest.raises(TypeError, match="a label"):
        plot.convergence(halving(), [DATA])
    with pytest.raises(ValueError, match="'iterations' or 'time'"):
        plot.convergence(halving(), against="seconds")


def test_a_notebook_shows_a_figure_without_pyplot():
    shown, _ = DisplayFormatter().format(plot.before_after(GREY, GREY))
    assert shown["image/png"].startswith(b"\x89PNG")
