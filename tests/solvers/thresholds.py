"""Data, and the closed forms that the tests of jumping proximals are held to."""

import numpy as np
import scipy.stats

SMALL, COMPILED = (9, 11), (64, 72)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def hard(f, lam, axis=()):
    """The minimiser of `lam * count + |u - f|^2`: a value stays if dropping it would cost more."""
    return f * ((np.abs(f) ** 2).sum(axis, keepdims=True) > lam)


def truncated_svd(f, k):
    left, values, right = np.linalg.svd(f, full_matrices=False)
    return left[:, :k] * values[:k] @ right[:k]


def rotation(u, f):
    """A multiple of an orthogonal map of u, the map of f, and its inverse."""
    Q = scipy.stats.ortho_group.rvs(len(f), random_state=0)
    return 3 * (Q @ u), Q @ f, lambda c: Q.T @ c
