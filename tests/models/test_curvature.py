"""The curvature models minimise their formulas, and do what TV cannot."""

import numpy as np
import pytest
import skimage.data

import otvr
from tests.models.photographs import gain, noisy


def curvature(u, eps):
    gradient = np.stack([np.diff(u, axis=k, append=u.take([-1], k)) for k in (0, 1)])
    length = np.sqrt((gradient**2).sum(0) + eps**2)
    kappa = sum(np.diff(normal, axis=k, prepend=0) for k, normal in enumerate(gradient / length))
    return kappa, length, np.hypot(*gradient)


def elastica(u, b, eps):
    kappa, length, exact = curvature(u, eps)
    return (exact + b * kappa**2 * length).sum()


def mean_curvature(u, h, p):
    return h * (np.abs(curvature(u, h)[0]) ** p).sum()


@pytest.mark.parametrize(
    ("name", "formula", "weights"),
    [
        ("elastica", elastica, {"b": 0.5, "eps": 0.1}),
        ("mean-curvature", mean_curvature, {"h": 0.2, "p": 1}),
        ("mean-curvature", mean_curvature, {"h": 0.1, "p": 2}),
    ],
)
def test_no_single_pixel_can_lower_the_formula(name, formula, weights):
    f = np.random.default_rng(0).random((6, 7))

    def energy(u):
        return formula(u, **weights) + 5 * ((u - f) ** 2).sum()

    result = otvr.denoise(f, name, alpha=10, tol=1e-7, **weights)
    assert result.energy == pytest.approx(energy(result.image))
    steps = 1e-3 * np.eye(f.size).reshape(-1, *f.shape)
    assert min(energy(result.image + step) for step in (*steps, *-steps)) > result.energy - 1e-6


@pytest.mark.parametrize("sigma", [0, 0.04])
def test_elastica_joins_a_bar_that_tv_leaves_broken(sigma):
    bar, hole = np.zeros((22, 24)), np.zeros((22, 24), bool)
    bar[8:14], hole[4:18, 7:17] = 1, True
    f = np.random.default_rng(0).normal(bar, sigma) * ~hole
    joined, broken = (otvr.inpaint(f, hole, name).image for name in ("elastica", "rof"))
    assert joined[9:13, 7:17].min() > 0.7 and joined[hole & (bar == 0)].mean() < 0.1
    assert broken[8:14, 11:13].mean() < 0.1


def test_mean_curvature_keeps_the_contrast_of_a_disc():
    disc = np.hypot(*(np.indices((32, 32)) - 15.5)) < 7
    f = noisy(0.2 + 0.6 * disc, 0.1)
    images = (otvr.denoise(f, name).image for name in ("mean-curvature", "rof"))
    kept, lost = (u[disc].mean() - u[~disc].mean() for u in images)
    assert abs(kept - 0.6) < 0.5 * abs(lost - 0.6)


@pytest.mark.parametrize("name", ["elastica", "mean-curvature"])
def test_it_is_level_with_rof_on_a_photograph_in_single_precision(name):
    clean = skimage.data.astronaut()[20:236:3, 120:336:3, 1] / 255
    f = noisy(clean, 0.08).astype(np.float32)
    mine, theirs = (gain(otvr.denoise(f, model).image, f, clean) for model in (name, "rof"))
    assert mine > theirs - 0.3
