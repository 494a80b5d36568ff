r"""
Compressed-sensing MRI
======================

.. math::

   \min_{u \in \mathbb{C}^{n \times n}} \; \frac{1}{2} \|(F u)_\Omega - y\|^2
   + \lambda \operatorname{TV}(u)

A scanner measures the Fourier transform :math:`F u` of a complex image. To save time, it measures
only a set :math:`\Omega` of the rows, here a quarter of them (Lustig, Donoho and Pauly 2007). With
zeros in place of the rest, the image is full of ghosts. The object is the Shepp-Logan phantom, with
a smooth phase.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
import skimage.transform

import otvr

n, rng = 192, np.random.default_rng(0)
rows, columns = np.indices((n, n)) / n - 0.5
magnitude = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (n, n))
truth = magnitude * np.exp(1j * (2 * columns + 6 * rows**2))

density = 1 / (1 + (np.fft.fftfreq(n) / 0.04) ** 2) + 0.03
measured = np.zeros((n, n), bool)
measured[rng.choice(n, n // 4, replace=False, p=density / density.sum())] = True
y = np.fft.fft2(truth, norm="ortho")[measured] + rng.normal(0, 0.01, (measured.sum(), 2)) @ [1, 1j]

# %%
# The model is written as NumPy would work it out. otvr sees that the misfit is diagonal in the
# Fourier basis, so each linear step of ALM is exact.

u = otvr.Variable((n, n), complex)
misfit = np.fft.fft2(u, norm="ortho")[measured] - y
problem = otvr.Problem((abs(misfit) ** 2).sum() / 2 + 0.004 * otvr.tv(u))
print(problem)
restored = problem.solve()[u]

spectrum = np.zeros((n, n), complex)
spectrum[measured] = y
images = {"zero filling": np.fft.ifft2(spectrum, norm="ortho"), "total variation": restored}
errors = {name: np.sqrt(np.mean(abs(image - truth) ** 2)) for name, image in images.items()}
assert errors["total variation"] < errors["zero filling"] / 3

figure, panels = plt.subplots(1, 4, figsize=(11, 3.2), layout="constrained")
panels[0].imshow(np.fft.fftshift(np.log(abs(spectrum) + 0.01)), cmap="gray")
panels[0].set(title="measured frequencies")
for panel, (name, image) in zip(panels[1:], images.items(), strict=False):
    panel.imshow(abs(image), cmap="gray", vmin=0, vmax=0.6)
    panel.set(title=name, xlabel=f"RMS error {errors[name]:.3f}")
phase = panels[3].imshow(np.where(abs(restored) > 0.08, np.angle(restored), np.nan))
panels[3].set(title="its phase")
figure.colorbar(phase, label="radians", shrink=0.8)
plt.setp(panels, xticks=[], yticks=[])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/mri.png")
