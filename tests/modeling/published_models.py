"""Published convex models. Each is declared in otvr, and then again in CVXPY with its own matrices.

A model yields its `Problem`, and then the CVXPY objective with any constraints. CVXPY's images are
flat, in C order.
"""

import cvxpy as cp
import numpy as np
import pywt
import scipy.ndimage
import scipy.signal
import scipy.sparse as sp

import otvr
from otvr import Gradient, Problem, Variable, norm, norm1, norm12, nuclear_norm, sum_squares, tv
from otvr.spaces import odl
from tests.modeling.cvxpy_parts import (
    D0,
    D1,
    SHAPE,
    blur,
    complex_variation,
    difference,
    lengths,
    matrix,
    misfit,
    projections,
    singular_values,
    total_variation,
)

MODELS = {}
H, W = SHAPE
N = H * W
rng = np.random.default_rng(0)
TRUTH = np.where(np.hypot(*(np.indices(SHAPE) - 3)) < 2.3, 0.8, 0.2)
F, G = TRUTH + 0.1 * rng.normal(size=(2, *SHAPE))
RGB = np.stack([F, G, 1 - TRUTH]) * rng.uniform(0.8, 1.2, (3, *SHAPE))
KEEP, WEIGHT = rng.random(SHAPE) < 0.6, rng.uniform(0.3, 2, SHAPE)
COUNTS = rng.poisson(20 * TRUTH) / 20
KERNEL, ATOMS = rng.dirichlet(np.ones(9)).reshape(3, 3), rng.normal(size=(2, 3, 3))
DICTIONARY, SIGNAL = rng.random((15, 40)), rng.random(15) + 1
GRAPH = rng.integers(N, size=(3, *SHAPE))
RAYS = projections(SHAPE, 3)
SINOGRAM = RAYS @ F.ravel()
D = Gradient(SHAPE)


def model(function):
    MODELS[function.__name__] = function
    return function


@model
def rof_with_a_box():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(tv(u) + 8 * ((u - F) ** 2).sum(), [u >= 0.25, u <= 0.7])
    yield total_variation(x) + 8 * misfit(x, F), x >= 0.25, x <= 0.7


@model
def tv_l1():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(tv(u) + 1.5 * abs(u - F).sum())
    yield total_variation(x) + 1.5 * cp.norm1(x - F.ravel())


@model
def huber_rof():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(otvr.huber(D @ u, 0.1) + 4 * sum_squares(u - F))
    slopes = cp.norm(cp.vstack([D0 @ x, D1 @ x]), 2, axis=0)
    yield cp.sum(cp.huber(slopes, 0.1)) / 0.2 + 4 * misfit(x, F)


@model
def poisson_tv():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(tv(u) + 6 * otvr.kl_divergence(u, COUNTS + 0.05))
    yield total_variation(x) + 6 * cp.sum(cp.kl_div(COUNTS.ravel() + 0.05, x))


@model
def l1_with_the_dirichlet_energy():
    u, x = Variable(SHAPE), cp.Variable(N)
    dirichlet = (np.diff(u, axis=0) ** 2).sum() + (np.diff(u, axis=1) ** 2).sum()
    yield Problem(dirichlet + 0.4 * norm1(u - F))
    yield cp.sum_squares(D0 @ x) + cp.sum_squares(D1 @ x) + 0.4 * cp.norm1(x - F.ravel())


@model
def tgv():
    u, w = Variable(SHAPE), Variable((2, *SHAPE))
    jacobian = D @ w
    symmetric = (jacobian + jacobian.transpose(1, 0, 2, 3)) / 2
    yield Problem(norm12(D @ u - w) + 0.7 * norm12(symmetric) + 6 * sum_squares(u - F))
    x, a, b = (cp.Variable(N) for _ in range(3))
    second = lengths(D0 @ a, D1 @ b, (D1 @ a + D0 @ b) / np.sqrt(2))
    yield lengths(D0 @ x - a, D1 @ x - b) + 0.7 * second + 6 * misfit(x, F)


@model
def colour_tv():
    f = np.moveaxis(RGB, 0, -1)
    u, x = Variable(f.shape), cp.Variable((N, 3))
    yield Problem(norm(Gradient(f.shape, axes=(0, 1)) @ u, 2, (0, 3)) + 4 * sum_squares(u - f))
    yield lengths((D0 @ x).T, (D1 @ x).T) + 4 * cp.sum_squares(x - f.reshape(N, 3))


@model
def masked_non_negative_deconvolution():
    u, x = Variable(SHAPE), cp.Variable(N)
    residual = otvr.Convolution(SHAPE, KERNEL, "zero") @ u - (F - 0.3)
    yield Problem(tv(u) + 20 * sum_squares(residual[KEEP]), [u >= 0])
    seen = blur(KERNEL, "constant")[KEEP.ravel()]
    yield total_variation(x) + 20 * misfit(seen @ x, F[KEEP] - 0.3), x >= 0


@model
def tikhonov_tomography():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(sum_squares(RAYS @ u.ravel() - SINOGRAM) + 0.5 * sum_squares(D(u)))
    yield misfit(RAYS @ x, SINOGRAM) + 0.5 * cp.sum_squares(sp.vstack([D0, D1]) @ x)


@model
def tv_tomography():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(sum_squares(otvr.as_operator(RAYS) @ u - SINOGRAM) + 0.2 * tv(u), [u >= 0])
    yield misfit(RAYS @ x, SINOGRAM) + 0.2 * total_variation(x), x >= 0


@model
def weighted_tv_tomography():
    u, x, counts = Variable(SHAPE), cp.Variable(N), np.exp(-SINOGRAM / 3)
    yield Problem((counts * (RAYS @ u.ravel() - SINOGRAM) ** 2).sum() + 0.1 * tv(u))
    yield counts @ cp.square(RAYS @ x - SINOGRAM) + 0.1 * total_variation(x)


@model
def tv_tomography_with_an_equality():
    shape = 16, 16
    truth = np.clip(1.3 - np.hypot(*(np.indices(shape) - 7)) / 6, 0, 1).round(1)
    rays = projections(shape, 6)
    u, x, g = Variable(shape), cp.Variable(256), rays @ truth.ravel()
    yield Problem(tv(u), [rays @ u.ravel() == g, u >= 0, u <= 1])
    gradient = (difference(axis, shape) @ x for axis in range(2))
    yield lengths(*gradient), rays @ x == g, x >= 0, x <= 1


@model
def wavelet_prior():
    u, x = Variable(SHAPE), cp.Variable(N)
    wavelets = odl.trafos.WaveletTransform(u.space, "haar", nlevels=1, pad_mode="pywt_periodic")
    yield Problem(0.2 * norm1(wavelets @ u) + sum_squares((u - F)[KEEP]))
    haar = matrix(lambda x: pywt.coeffs_to_array(pywt.wavedec2(x, "haar", level=1))[0])
    yield 0.2 * cp.norm1(haar @ x) + misfit(x[KEEP.ravel()], F[KEEP])


@model
def bregman_tv():
    u, x, p = Variable(SHAPE), cp.Variable(N), 3 * (F - TRUTH)
    yield Problem(tv(u) - np.vdot(p, u) + 4 * sum_squares(u - F))
    yield total_variation(x) - p.ravel() @ x + 4 * misfit(x, F)


@model
def abel_inversion():
    radii = np.arange(W + 1)
    chords = 2 * np.diff(np.sqrt(np.maximum(radii**2 - radii[:-1, None] ** 2, 0)))
    u, x, g = Variable(SHAPE), cp.Variable(N), F @ chords.T
    yield Problem(sum_squares(u @ chords.T - g) + tv(u))
    yield misfit(sp.kron(sp.eye_array(H), chords) @ x, g) + total_variation(x)


@model
def directional_tv():
    xi = D @ G / np.sqrt(((D @ G) ** 2).sum(axis=0) + 0.01)
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(norm12(D @ u - xi * (xi * (D @ u)).sum(axis=0)) + 4 * sum_squares(u - F))
    a, b = (sp.diags_array(part.ravel()) for part in xi)
    along = (a @ D0 + b @ D1) @ x
    yield lengths(D0 @ x - a @ along, D1 @ x - b @ along) + 4 * misfit(x, F)


@model
def lasso():
    c, x = Variable(40), cp.Variable(40)
    yield Problem(0.5 * np.sum((DICTIONARY @ c - SIGNAL) ** 2) + 0.1 * np.linalg.norm(c, 1))
    yield 0.5 * misfit(DICTIONARY @ x, SIGNAL) + 0.1 * cp.norm1(x)


@model
def basis_pursuit():
    c, x = Variable(40), cp.Variable(40)
    yield Problem(norm(c, 1), [DICTIONARY @ c == SIGNAL])
    yield cp.norm1(x), DICTIONARY @ x == SIGNAL


@model
def poisson_sparse_coding():
    c, x = Variable(40), cp.Variable(40)
    yield Problem(otvr.kl_divergence(DICTIONARY @ c, SIGNAL) + 0.1 * c.sum(), [c >= 0])
    yield cp.sum(cp.kl_div(SIGNAL, DICTIONARY @ x)) + 0.1 * cp.sum(x), x >= 0


@model
def convolutional_lasso():
    c, x = Variable((2, *SHAPE)), cp.Variable(2 * N)
    spectra = np.fft.fft2(ATOMS, SHAPE)
    image = np.fft.ifft2((spectra * np.fft.fft2(c)).sum(axis=0)).real
    yield Problem(sum_squares(image - F) + 0.2 * norm1(c))
    cornered = (blur(np.pad(atom, (2, 0)), "wrap") for atom in ATOMS)
    yield misfit(sp.hstack(list(cornered)) @ x, F) + 0.2 * cp.norm1(x)


@model
def lensless_imaging():
    psf, u, x = WEIGHT / N, Variable(SHAPE), cp.Variable(N)
    padded = 2 * H, 2 * W
    scene = np.fft.irfft2(np.fft.rfft2(psf, padded) * np.fft.rfft2(u, padded), padded)
    yield Problem(sum_squares(scene[3:9, 4:12] - F) + 0.01 * tv(u), [u >= 0])
    sensor = matrix(lambda x: scipy.signal.convolve2d(x, psf)[3:9, 4:12])
    yield misfit(sensor @ x, F) + 0.01 * total_variation(x), x >= 0


COST = (F - np.array([0.2, 0.5, 0.8])[:, None, None]) ** 2


@model
def multi_label_segmentation():
    u, x = Variable(COST.shape), cp.Variable((3, N))
    perimeters = norm(Gradient(u.space, axes=(1, 2)) @ u, 2, axis=0)
    yield Problem((COST * u).sum() + 0.05 * perimeters, [u >= 0, u.sum(axis=0) == 1])
    data = cp.sum(cp.multiply(COST.reshape(3, N), x))
    yield data + 0.05 * sum(map(total_variation, x)), x >= 0, cp.sum(x, axis=0) == 1


@model
def potts_relaxation():
    # The dual of Chambolle, Cremers and Pock's: each pair of labels has its own share of the jump.
    pairs = np.array([[1, 1, 0], [-1, 0, 1], [0, -1, -1]])
    u, jumps = Variable((*SHAPE, 3)), Variable((2, *SHAPE, 3))
    energy = np.vdot(np.moveaxis(COST, 0, -1), u) + 0.1 * norm(jumps, 2, axis=0)
    gradient = Gradient(u.space, axes=(0, 1)) @ u
    yield Problem(energy, [u >= 0, u.sum(axis=-1) == 1, gradient == jumps @ pairs.T])
    x, a, b = (cp.Variable((3, N)) for _ in range(3))
    energy = cp.sum(cp.multiply(COST.reshape(3, N), x)) + 0.1 * sum(map(lengths, a, b))
    yield energy, x >= 0, cp.sum(x, axis=0) == 1, x @ D0.T == pairs @ a, x @ D1.T == pairs @ b


@model
def convex_chan_vese():
    u, x, r = Variable(SHAPE), cp.Variable(N), COST[2] - COST[0]
    yield Problem(0.1 * tv(u) + (r * u).sum(), [u >= 0, u <= 1])
    yield 0.1 * total_variation(x) + r.ravel() @ x, x >= 0, x <= 1


def brightness_change(a, b):
    return cp.multiply(D0 @ F.ravel(), a) + cp.multiply(D1 @ F.ravel(), b) + (G - F).ravel()


@model
def horn_schunck_flow():
    w, (a, b) = Variable((2, *SHAPE)), cp.Variable((2, N))
    yield Problem(sum_squares((D @ F * w).sum(axis=0) + G - F) + 0.02 * sum_squares(D @ w))
    smoothness = sum(cp.sum_squares(d @ x) for d in (D0, D1) for x in (a, b))
    yield cp.sum_squares(brightness_change(a, b)) + 0.02 * smoothness


@model
def tv_l1_flow():
    w, (a, b), (fy, fx) = Variable((2, *SHAPE)), cp.Variable((2, N)), D @ F
    yield Problem(15 * norm1(fy * w[0] + fx * w[1] + G - F) + tv(w[0]) + tv(w[1]))
    yield 15 * cp.norm1(brightness_change(a, b)) + total_variation(a) + total_variation(b)


@model
def spatially_varying_psf():
    u, x, share = Variable(SHAPE), cp.Variable(N), np.linspace(0, 1, W)
    left, right = (otvr.Convolution(SHAPE, k) for k in (KERNEL, KERNEL.T))
    yield Problem(20 * sum_squares(left @ ((1 - share) * u) + right @ (share * u) - F) + tv(u))
    mix = sp.diags_array(np.tile(share, H))
    blurred = blur(KERNEL, "reflect") @ (x - mix @ x) + blur(KERNEL.T, "reflect") @ mix @ x
    yield 20 * misfit(blurred, F) + total_variation(x)


@model
def baseline_and_peaks():
    f, baseline, peaks = F.ravel(), Variable(N), Variable(N)
    energy = sum_squares(baseline + peaks - f) + 5 * sum_squares(np.diff(baseline, 2))
    yield Problem(energy + 0.1 * peaks.sum(), [peaks >= 0])
    b, p = cp.Variable((2, N))
    yield misfit(b + p, f) + 5 * cp.sum_squares(cp.diff(b, 2)) + 0.1 * cp.sum(p), p >= 0


@model
def poisson_editing():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(sum_squares(D @ u - D @ G), [u[KEEP] == F[KEEP]])
    yield sum(misfit(d @ x, d @ G.ravel()) for d in (D0, D1)), x[KEEP.ravel()] == F[KEEP]


@model
def l1_phase_unwrapping():
    u, x, phase = Variable(SHAPE), cp.Variable(N), 20 * F
    down, across = (np.angle(np.exp(1j * np.diff(phase, axis=k))) for k in range(2))
    energy = abs(u[1:] - u[:-1] - down).sum() + abs(u[:, 1:] - u[:, :-1] - across).sum()
    yield Problem(energy, [u[0, 0] == 0])
    steps = (d @ x - np.angle(np.exp(1j * (d @ phase.ravel()))) for d in (D0, D1))
    yield sum(map(cp.norm1, steps)), x[0] == 0


@model
def demosaicking():
    rows, columns = np.indices(SHAPE)
    bayer, u, x = rows % 2 + columns % 2, Variable(RGB.shape), cp.Variable((3, N))
    mosaic = RGB[bayer, rows, columns]
    energy = tv(u.mean(axis=0)) + 2 * norm12(D @ (u - u.mean(axis=0)))
    yield Problem(energy, [u[bayer, rows, columns] == mosaic])
    grey = cp.sum(x, axis=0) / 3
    energy = total_variation(grey) + 2 * lengths(*(d @ (c - grey) for d in (D0, D1) for c in x))
    yield energy, x[bayer.ravel(), np.arange(N)] == mosaic.ravel()


MASSES = [np.abs(f) / np.abs(f).mean() for f in RGB]


@model
def w1_barycentre():
    u, x, fluxes = Variable(SHAPE), cp.Variable(N), [cp.Variable((2, N)) for _ in MASSES]
    yield Problem(sum(otvr.lip_norm(u - mass) for mass in MASSES), [u >= 0])
    balances = (
        D0.T @ a + D1.T @ b == x - f.ravel() for (a, b), f in zip(fluxes, MASSES, strict=True)
    )
    yield sum(map(lengths, fluxes)), x >= 0, *balances


@model
def tv_under_a_noise_bound():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(tv(u), [np.linalg.norm(u - F) <= 0.6])
    yield total_variation(x), cp.norm2(x - F.ravel()) <= 0.6


@model
def tv_in_four_dimensions():
    f = RGB.reshape(3, 3, 4, 4)
    u, x = Variable(f.shape), cp.Variable(f.size)
    yield Problem(tv(u) + 5 * sum_squares(u - f))
    yield lengths(*(difference(axis, f.shape) @ x for axis in range(4))) + 5 * misfit(x, f)


@model
def nuclear_norm_colour_tv():
    u, x = Variable(otvr.image_space(SHAPE, channels=3)), cp.Variable((3, N))
    yield Problem(nuclear_norm(D @ u) + 5 * sum_squares(u - RGB))
    jacobians = [[d @ c for c in x] for d in (D0, D1)]
    yield singular_values(jacobians) + 5 * cp.sum_squares(x - RGB.reshape(3, N))


@model
def hessian_schatten():
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(nuclear_norm(D @ (D @ u)) + 12 * sum_squares(u - F))
    yield singular_values([[a @ b @ x for a in (D0, D1)] for b in (D0, D1)]) + 12 * misfit(x, F)


@model
def structure_tensor_tv():
    u, x, shifts = Variable(SHAPE), cp.Variable(N), [(0, 0), (1, 0), (0, 1), (-1, -1)]
    patches = np.stack([np.roll(D @ u, shift, (1, 2)) for shift in shifts]) / 2
    yield Problem(nuclear_norm(patches) + 6 * sum_squares(u - F))
    moved = [np.roll(np.arange(N).reshape(SHAPE), shift, (0, 1)).ravel() for shift in shifts]
    yield singular_values([[d[i] @ x / 2 for i in moved] for d in (D0, D1)]) + 6 * misfit(x, F)


@model
def robust_pca():
    video = RGB[:, :3, :5]
    background, x = Variable(video.shape), cp.Variable((3, 15))
    yield Problem(nuclear_norm(background.reshape(3, -1)) + 0.3 * norm1(video - background))
    yield cp.normNuc(x) + 0.3 * cp.sum(cp.abs(video.reshape(3, -1) - x))


@model
def matrix_completion():
    u, x = Variable(SHAPE), cp.Variable(SHAPE)
    yield Problem(nuclear_norm(u), [u[KEEP] == F[KEEP]])
    yield cp.normNuc(x), x[KEEP] == F[KEEP]


@model
def non_rigid_structure_from_motion():
    cameras = np.linalg.qr(RGB[:, :4, :3].swapaxes(0, 1))[0][:, :2]
    tracks, shapes = G.reshape(4, 2, 6), Variable((4, 3, 6))
    yield Problem(nuclear_norm(shapes.reshape(4, -1)) + 2 * sum_squares(cameras @ shapes - tracks))
    x = cp.Variable((4, 18))
    seen = (misfit(np.kron(cameras[t], np.eye(6)) @ x[t], tracks[t]) for t in range(4))
    yield cp.normNuc(x) + 2 * sum(seen)


Z = F * np.exp(2j * G)


@model
def complex_tv():
    u, (a, b) = Variable(SHAPE, complex), cp.Variable((2, N))
    yield Problem(tv(u) + 4 * (abs(u - Z) ** 2).sum())
    yield complex_variation(a, b) + 4 * (misfit(a, Z.real) + misfit(b, Z.imag))


@model
def compressed_sensing_mri():
    u, samples = Variable(SHAPE, dtype=complex), np.fft.fft2(Z)[KEEP]
    yield Problem(sum_squares(np.fft.fft2(u)[KEEP] - samples) / N + 0.1 * tv(u) + 0.05 * norm1(u))
    waves = np.kron(*(np.exp(-2j * np.pi * np.outer(range(n), range(n)) / n) for n in SHAPE))
    (a, b), c, s = cp.Variable((2, N)), waves[KEEP.ravel()].real, waves[KEEP.ravel()].imag
    data = misfit(c @ a - s @ b, samples.real) + misfit(s @ a + c @ b, samples.imag)
    yield data / N + 0.1 * complex_variation(a, b) + 0.05 * lengths(a, b)


@model
def zooming():
    u, x, small = Variable(SHAPE), cp.Variable(N), F[::2, ::2]
    yield Problem(tv(u), [u.reshape(3, 2, 4, 2).mean(axis=(1, 3)) == small])
    means = sp.kron(*(sp.kron(sp.eye_array(n // 2), [[0.5, 0.5]]) for n in SHAPE))
    yield total_variation(x), means @ x == small.ravel()


@model
def stereo_by_lifting():
    cost = np.stack([np.abs(np.roll(F, shift, 1) - G) for shift in range(-1, 2)])
    phi, x = Variable((4, *SHAPE)), cp.Variable((4, N))
    smoothness = norm(Gradient(phi.space, axes=(1, 2)) @ phi, 2, axis=0)
    energy = (cost * abs(np.diff(phi, axis=0))).sum() + 0.05 * smoothness
    yield Problem(energy, [phi[0] == 1, phi[-1] == 0, phi >= 0, phi <= 1])
    data = cp.sum(cp.multiply(cost.reshape(3, N), cp.abs(x[1:] - x[:-1])))
    yield data + 0.05 * sum(map(total_variation, x)), x[0] == 1, x[3] == 0, x >= 0, x <= 1


@model
def dynamic_w2_barycentre():
    ends = [mass[0] / mass[0].mean() for mass in MASSES[1:]]
    centre, energy, constraints = Variable(W), 0, []
    for end in ends:
        rho, m = np.vstack([end, Variable((2, W)), centre]), Variable((3, W - 1))
        flux = np.pad(m, ((0, 0), (1, 1)))
        constraints += [np.diff(rho, axis=0) + np.diff(flux, axis=1) == 0]
        energy += otvr.benamou_brenier((rho[1:] + rho[:-1]) / 2, (flux[:, 1:] + flux[:, :-1]) / 2)
    yield Problem(energy, constraints)
    centre, energy, constraints = cp.Variable(W), 0, []
    for end in ends:
        rho, m = [end, *cp.Variable((2, W)), centre], cp.Variable((3, W + 1))
        constraints += [m[:, 0] == 0, m[:, W] == 0]
        for t, i in np.ndindex(3, W):
            constraints += [rho[t + 1][i] - rho[t][i] == m[t, i] - m[t, i + 1]]
            energy += cp.quad_over_lin((m[t, i] + m[t, i + 1]) / 2, (rho[t][i] + rho[t + 1][i]) / 2)
    yield energy, *constraints


@model
def multi_frame_super_resolution():
    shifts = (0, 0), (0.5, 0.3), (-0.4, 1)
    views = [matrix(lambda x, s=s: scipy.ndimage.shift(x, s, order=1)[::2, ::2]) for s in shifts]
    u, x, frames = Variable(SHAPE), cp.Variable(N), [view @ F.ravel() for view in views]
    data = sum(norm1(view @ u.ravel() - frame) for view, frame in zip(views, frames, strict=True))
    yield Problem(data + 0.3 * tv(u))
    yield cp.norm1(sp.vstack(views) @ x - np.ravel(frames)) + 0.3 * total_variation(x)


@model
def non_local_tv():
    weights = np.exp(-((F.ravel()[GRAPH] - F) ** 2) / 0.1)
    u, x = Variable(SHAPE), cp.Variable(N)
    yield Problem(norm(weights * (u.ravel()[GRAPH] - u), 2, axis=0) + 5 * sum_squares(u - F))
    edges = (cp.multiply(w.ravel(), x[j.ravel()] - x) for w, j in zip(weights, GRAPH, strict=True))
    yield lengths(*edges) + 5 * misfit(x, F)
