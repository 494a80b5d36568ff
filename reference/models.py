"""The convex models, from their formulas.

`data` is an array or an `Observation`; `boundary` is that of the regulariser's differences, and no
flux ever crosses the frame. Every solution has the parts "u" and "residual", and "v" and "m" where
the model has a texture and a flux.
"""

import math

import cvxpy as cp
import numpy as np

from . import matrices
from .grid import Array, Grid
from .observation import Observation
from .program import Program, Solution

Data = Array | Observation


class _Restoration(Program):
    """A program with the image u on the grid X, and the misfit f - K u on the grid Y."""

    def __init__(self, data: Data, boundary: str) -> None:
        super().__init__()
        data = data if isinstance(data, Observation) else Observation(data)
        self.X, self.Y, self.K, self.boundary = data.domain, data.range, data.matrix, boundary
        self.f = self.Y.flatten(data.f)
        self.u = self.variable(self.X.image_shape, "u")
        self.misfit = self.part("residual", self.f - self.K @ self.u, self.Y.image_shape)

    def cartoon_tv(self) -> cp.Expression:
        return self.tv(self.X, self.u, self.boundary)

    def cartoon_tgv(self, beta: float) -> cp.Expression:
        """The least sum |grad u - w| + beta sum |E w| over fields w."""
        w = self.variable(self.X.field_shape, "w")
        D = matrices.gradient(self.X, self.boundary)
        E = matrices.symmetrized_gradient(self.X, self.boundary)
        return self.norm12(self.X, D @ self.u - w) + beta * self.norm12(self.X, E @ w)

    def texture(self, grid: Grid) -> tuple[cp.Expression, cp.Variable]:
        """v = div m, and m."""
        m = self.variable(grid.field_shape, "m")
        return self.part("v", matrices.divergence(grid) @ m, grid.image_shape), m

    def require_mean_zero(self, v: cp.Expression) -> None:
        """In each channel of an image on the grid Y."""
        self.constraints.append(cp.sum(cp.reshape(v, (-1, self.Y.pixels), order="C"), axis=1) == 0)

    def fidelity(self, alpha: float, explained: cp.Expression = 0) -> cp.Expression:
        """alpha/2 |f - K u - explained|^2."""
        residual = self.part("residual", self.misfit - explained, self.Y.image_shape)
        return alpha / 2 * self.sum_squares(self.Y, residual)


def rof(data: Data, alpha: float, boundary: str = "neumann") -> Solution:
    """TV(u) + alpha/2 |f - K u|^2."""
    P = _Restoration(data, boundary)
    return P.minimise(P.cartoon_tv() + P.fidelity(alpha))


def nonlocal_tv(data: Data, alpha: float, neighbours: Array, weights: Array) -> Solution:
    """sum_i sqrt(sum_k w_ki |u_j - u_i|^2) / h + alpha/2 |f - K u|^2, with j = neighbours[k, i].

    The graph is data: flat indices and weights, each as `(count, *grid)`. h is the least spacing.
    """
    P = _Restoration(data, "neumann")
    G = matrices.graph_gradient(P.X, neighbours, weights)
    return P.minimise(P.norm12(P.X, G @ P.u) + P.fidelity(alpha))


def ot_tv(data: Data, alpha: float, lam: float, boundary: str = "neumann") -> Solution:
    """TV(u) + alpha/2 |f - K u - div m|^2 + lam sum |m|."""
    return vese_osher(data, alpha, lam, 1, boundary)


def g_tv(data: Data, alpha: float, mu: float, boundary: str = "neumann") -> Solution:
    """TV(u) + alpha/2 |f - K u - div m|^2 with |m| <= mu at every pixel."""
    P = _Restoration(data, boundary)
    v, m = P.texture(P.Y)
    P.constraints.append(P.field_norm(P.Y, m, math.inf) <= mu)
    return P.minimise(P.cartoon_tv() + P.fidelity(alpha, v))


def meyer(data: Data, lam: float, boundary: str = "neumann") -> Solution:
    """TV(u) + lam max |m| with div m = f - K u."""
    P = _Restoration(data, boundary)
    v, m = P.texture(P.Y)
    P.constraints.append(P.part("residual", P.misfit - v, P.Y.image_shape) == 0)
    return P.minimise(P.cartoon_tv() + lam * P.field_norm(P.Y, m, math.inf))


def vese_osher(
    data: Data, alpha: float, lam: float, p: float = 1, boundary: str = "neumann"
) -> Solution:
    """TV(u) + alpha/2 |f - K u - div m|^2 + lam ||m||_p."""
    P = _Restoration(data, boundary)
    v, m = P.texture(P.Y)
    return P.minimise(P.cartoon_tv() + P.fidelity(alpha, v) + lam * P.field_norm(P.Y, m, p))


def bmo(data: Data, alpha: float, lam: float, p: float = 2, boundary: str = "neumann") -> Solution:
    """TV(u) + alpha/2 |f - K u - div m|^2 + lam |m|_BMO."""
    P = _Restoration(data, boundary)
    v, m = P.texture(P.Y)
    return P.minimise(P.cartoon_tv() + P.fidelity(alpha, v) + lam * P.bmo_norm(P.Y, m, p))


def osv(data: Data, lam: float, s: float = 1, boundary: str = "neumann") -> Solution:
    """TV(u) + lam |(-Laplacian)^(-s/2) v|^2, where v = f - K u has mean zero."""
    P = _Restoration(data, boundary)
    v = P.part("v", P.misfit, P.Y.image_shape)
    P.part("residual", P.misfit - v, P.Y.image_shape)
    P.require_mean_zero(v)
    potential = matrices.laplacian_power(P.Y, -s / 2) @ v
    return P.minimise(P.cartoon_tv() + lam * P.sum_squares(P.Y, potential))


def riesz(
    data: Data, alpha: float, lam: float, s: float = 1, p: float = 1, boundary: str = "neumann"
) -> Solution:
    """TV(u) + alpha/2 |f - K u - v|^2 + lam |(-Laplacian)^(-s/2) v|_p, for v of mean zero."""
    P = _Restoration(data, boundary)
    v = P.variable(P.Y.image_shape, "v")
    P.require_mean_zero(v)
    # The potential of v is defined up to a constant, and the norm is the least over those.
    constants = np.kron(np.eye(P.Y.channels or 1), np.ones((P.Y.pixels, 1)))
    level = constants @ P.variable((P.Y.channels or 1,))
    potential = matrices.laplacian_power(P.Y, -s / 2) @ v + level
    return P.minimise(P.cartoon_tv() + P.fidelity(alpha, v) + lam * P.field_norm(P.Y, potential, p))


def kr_tv(data: Data, lam1: float, lam2: float, boundary: str = "neumann") -> Solution:
    """TV(u) + lam1 |f - K u - div m|_1 + lam2 sum |m|."""
    P = _Restoration(data, boundary)
    v, m = P.texture(P.Y)
    created = P.part("residual", P.misfit - v, P.Y.image_shape)
    return P.minimise(P.cartoon_tv() + lam1 * P.norm1(P.Y, created) + lam2 * P.norm12(P.Y, m))


def ng_yuan_zhang(
    data: Data, alpha: float, lam: float, p: float = 1, boundary: str = "neumann"
) -> Solution:
    """TV(u) + alpha/2 |f - K (u + div m)|^2 + lam ||m||_p."""
    P = _Restoration(data, boundary)
    v, m = P.texture(P.X)
    return P.minimise(P.cartoon_tv() + P.fidelity(alpha, P.K @ v) + lam * P.field_norm(P.X, m, p))


def aujol_chambolle(
    data: Data, alpha: float, mu: float, delta: float, boundary: str = "neumann"
) -> Solution:
    """G-TV with a third part, the "noise": a sum of wavelets with coefficients up to delta."""
    P = _Restoration(data, boundary)
    v, m = P.texture(P.Y)
    details = matrices.wavelet_frame(P.Y)[: -P.Y.size]
    c = P.variable((details.shape[0],))
    noise = P.part("noise", details.T @ c, P.Y.image_shape)
    P.constraints += [P.field_norm(P.Y, m, math.inf) <= mu, c <= delta, c >= -delta]
    return P.minimise(P.cartoon_tv() + P.fidelity(alpha, v + noise))


def mca(data: Data, alpha: float, lam: float, size: int = 16) -> Solution:
    """|wavelet details of u|_1 + lam |local cosines of v|_1 + alpha/2 |f - K (u + v)|^2."""
    P = _Restoration(data, "neumann")
    v = P.variable(P.X.image_shape, "v")
    cartoon = P.norm1(P.X, matrices.wavelet_frame(P.X)[: -P.X.size] @ P.u)
    texture = P.norm1(P.X, matrices.local_cosine_frame(P.X, size) @ v)
    return P.minimise(cartoon + lam * texture + P.fidelity(alpha, P.K @ v))


def tgv(data: Data, alpha: float, beta: float, boundary: str = "neumann") -> Solution:
    """TGV(u) + alpha/2 |f - K u|^2, where beta weighs the second order against the first."""
    P = _Restoration(data, boundary)
    return P.minimise(P.cartoon_tgv(beta) + P.fidelity(alpha))


def ot_tgv(
    data: Data, alpha: float, lam: float, beta: float, boundary: str = "neumann"
) -> Solution:
    """TGV(u) + alpha/2 |f - K u - div m|^2 + lam sum |m|."""
    P = _Restoration(data, boundary)
    v, m = P.texture(P.Y)
    return P.minimise(P.cartoon_tgv(beta) + P.fidelity(alpha, v) + lam * P.norm12(P.Y, m))


def biharmonic(data: Data, alpha: float, boundary: str = "neumann") -> Solution:
    """1/2 |div grad u|^2 + alpha/2 |f - K u|^2."""
    P = _Restoration(data, boundary)
    laplacian = matrices.divergence(P.X, boundary) @ matrices.gradient(P.X, boundary)
    return P.minimise(P.sum_squares(P.X, laplacian @ P.u) / 2 + P.fidelity(alpha))


def tv_l1(data: Data, alpha: float, boundary: str = "neumann") -> Solution:
    """TV(u) + alpha |f - K u|_1."""
    P = _Restoration(data, boundary)
    return P.minimise(P.cartoon_tv() + alpha * P.norm1(P.Y, P.misfit))


def tv_poisson(data: Data, alpha: float, boundary: str = "neumann") -> Solution:
    """TV(u) + alpha sum (K u - f + f log(f / K u)) with u >= 0."""
    P = _Restoration(data, boundary)
    P.constraints.append(P.u >= 0)
    return P.minimise(P.cartoon_tv() + alpha * P.kl_divergence(P.Y, P.K @ P.u, P.f))


def w2_tv(data: Data, lam: float, steps: int, boundary: str = "neumann") -> Solution:
    """TV(u) + lam/2 W2(f, K u)^2 with u >= 0, as the action of a flow in `steps` time steps.

    Each step divides its squared momentum by the mean of the densities before and after it.
    """
    P = _Restoration(data, boundary)
    div, dt = matrices.divergence(P.Y), 1 / steps
    rho = [P.f, *(P.variable(P.Y.image_shape) for _ in range(steps - 1)), P.K @ P.u]
    P.constraints.append(P.u >= 0)
    action = 0
    for t in range(steps):
        m = P.variable(P.Y.field_shape)
        P.constraints.append((rho[t + 1] - rho[t]) / dt + div @ m == 0)
        action += dt * P.benamou_brenier(P.Y, (rho[t] + rho[t + 1]) / 2, m)
    return P.minimise(P.cartoon_tv() + lam / 2 * action)
