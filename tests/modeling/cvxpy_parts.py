"""The matrices and the CVXPY terms that the published models share. Images are flat, in C order."""

import cvxpy as cp
import numpy as np
import scipy.ndimage
import scipy.sparse as sp

SHAPE = 6, 8


def matrix(function, shape=SHAPE):
    """That of a linear function of arrays."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return sp.csr_array(np.array([np.ravel(function(unit)) for unit in units]).T)


def difference(axis, shape=SHAPE):
    n = shape[axis]
    line = sp.diags_array([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], offsets=[0, 1])
    before, after = (sp.eye_array(int(np.prod(s))) for s in (shape[:axis], shape[axis + 1 :]))
    return sp.kron(sp.kron(before, line), after).tocsr()


D0, D1 = difference(0), difference(1)


def lengths(*parts):
    return cp.sum(cp.norm(cp.vstack(parts), 2, axis=0))


def total_variation(x):
    return lengths(D0 @ x, D1 @ x)


def complex_variation(a, b):
    return lengths(D0 @ a, D1 @ a, D0 @ b, D1 @ b)


def misfit(x, data):
    return cp.sum_squares(x - np.ravel(data))


def singular_values(rows):
    """Summed over the pixels, for a matrix whose entries are flat images."""
    pixels = range(rows[0][0].size)
    return sum(cp.normNuc(cp.bmat([[x[i] for x in row] for row in rows])) for i in pixels)


def blur(kernel, mode):
    return matrix(lambda x: scipy.ndimage.convolve(x, kernel, mode=mode))


def projections(shape, views):
    """Parallel rays. Each pixel is shared between the two nearest."""
    y, x = (np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2).reshape(2, -1)
    half, blocks = int(np.hypot(*shape) / 2) + 1, []
    for angle in np.linspace(0, np.pi, views, endpoint=False):
        t = x * np.cos(angle) + y * np.sin(angle)
        blocks.append(np.maximum(1 - np.abs(t - np.arange(-half, half + 1)[:, None]), 0))
    return sp.csr_array(np.vstack(blocks))
