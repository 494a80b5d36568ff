"""Answers to lesson 5: cartoon and texture. Importing the lesson runs it first."""

import sys
from pathlib import Path

import numpy as np

import otvr

sys.path.append(str(Path(__file__).parents[1]))
from course_5_cartoon_and_texture import chirp

# %%
# Exercise 1
# ----------
# In m, the energy is alpha / 2 |f - u - div m|^2 + lam sum |m_i|. The first term has the gradient
# alpha grad r, since the adjoint of div is -grad. Moving m_i by a small e against that gains
# alpha |grad r|_i e and costs at most lam e, so at the minimum alpha |grad r| <= lam. The residual
# can hold no jump above lam / alpha: anything sharper goes to the cartoon or to the texture.


def split(f, alpha, texture_norm):
    u, v = otvr.Variable(f.shape), otvr.Variable(f.shape)
    energy = otvr.tv(u) + alpha / 2 * otvr.sum_squares(f - u - v) + texture_norm(v)
    result = otvr.Problem(energy).solve("cvxpy")
    return result[u], result[v]


cartoon, texture = split(chirp, 100, lambda v: 0.16 * otvr.lip_norm(v))
assert np.isclose(np.abs(np.diff(chirp - cartoon - texture)).max(), 0.16 / 100, rtol=1e-3)

# %%
# Exercise 2
# ----------
# With v = 0 the best u is ROF's. By exercise 1, m = 0 is then best if and only if ROF's residual
# has alpha |grad r| <= lam everywhere. So the threshold is alpha times its steepest slope.

rof = otvr.denoise(chirp, "rof", alpha=1, solver="cvxpy").image
threshold = np.abs(np.diff(chirp - rof)).max()
print(f"the texture vanishes above lam = {threshold:.3f}")

cartoon, texture = split(chirp, 1, lambda v: 1.05 * threshold * otvr.lip_norm(v))
assert np.allclose(texture, 0, atol=1e-4) and np.allclose(cartoon, rof, atol=1e-3)
cartoon, texture = split(chirp, 1, lambda v: 0.95 * threshold * otvr.lip_norm(v))
assert np.abs(texture).max() > 0.01

# %%
# Exercise 3
# ----------
# As cartoon, N samples of the wave cost 2 N omega / pi = N / 5. Its largest flux is 1 / omega for
# any N, so as Meyer's texture it costs 25 / omega = 80. The prices meet near N = 400, and a weight
# on the G-norm has to grow with the image. The dual Lipschitz norm grows with N as TV does, and
# omega^2 = 0.1 is above 0.02, so under it the wave is texture at every length.

shares = {}
for N in (40, 1000):
    wave = np.cos(np.pi * (np.arange(N) + 0.5) / 10)
    norms = {"G": lambda v: 25 * otvr.g_norm(v), "Lip*": lambda v: 0.02 * otvr.lip_norm(v)}
    for name, norm in norms.items():
        shares[name, N] = split(wave, 100, norm)[1] @ wave / (wave @ wave)
        print(f"{name} on {N} samples: {shares[name, N]:.0%} of the wave is texture")
assert shares["G", 40] < 0.1 and shares["G", 1000] > 0.9
assert shares["Lip*", 40] > 0.9 and shares["Lip*", 1000] > 0.9
