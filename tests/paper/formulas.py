"""The paper's energies and their derivatives, written out on the reference's sparse matrices."""

import numpy as np

from reference import matrices


def lengths(grid, field):
    """The Euclidean length at each pixel, over all components and channels."""
    return np.linalg.norm(np.reshape(field, (-1, grid.pixels)), axis=0)


def gradient_lengths(grid, u, boundary="neumann"):
    return lengths(grid, matrices.gradient(grid, boundary) @ np.ravel(u))


def residual(data, u, m=None):
    """f - K u - div m, as a vector."""
    w = data.range.flatten(data.f) - data.matrix @ np.ravel(u)
    return w if m is None else w - matrices.divergence(data.range) @ np.ravel(m)


def potential(r, a=None):
    """R(r): the length itself, or phi_a of it."""
    if a is None:
        return r
    return np.where(r <= a, r**2 / (2 * a), a * np.log(np.maximum(r, a)) + a / 2 - a * np.log(a))


def energy(data, u, m=None, *, alpha, lam=0.0, a=None, boundary="neumann"):
    """sum R(|grad u|) + alpha/2 |f - K u - div m|^2 + lam sum |m|."""
    total = potential(gradient_lengths(data.domain, u, boundary), a).sum()
    total += alpha / 2 * np.sum(residual(data, u, m) ** 2)
    if m is not None:
        total += lam * lengths(data.range, m).sum()
    return data.domain.volume * total


def parts(model, result):
    """The cartoon of a solved model, and its flux or None."""
    flux = None if model.texture is None else result[model.problem.flux(model.texture)]
    return result[model.cartoon], flux
