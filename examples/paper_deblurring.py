r"""
The paper: deblurring
=====================

.. math::

   \min_{u, v} \; \operatorname{TV}(u) + \frac{\alpha}{2} \|f - K * u - v\|^2
   + \lambda \|v\|_{\mathrm{Lip}^*}

Figure 5 of Huang et al. blurs a picture by a Gaussian of width 1.6 on 25 x 25 pixels, adds noise of
15 grey levels, and restores it by ROF and by this model, OT-TV. Each is tuned until the RMS of
:math:`f - K * u` is the noise level. The paper gives no :math:`\alpha` here, so OT-TV takes the 100
of its denoising experiment.

On this picture the two results are much alike, and ROF is ahead by a tenth of a decibel.

For your own images: ``python examples/paper_deblurring.py FOLDER``. The photograph is by Lav
Varshney (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
import scipy.signal
import skimage.data
from inputs.photographs import command_line
from skimage.metrics import peak_signal_noise_ratio as psnr

import otvr

pictures, options = command_line(
    "camera",
    skimage.data.camera()[70:198, 190:318],
    sigma=(15.0, "the noise, in grey levels of 255"),
    alpha=(100.0, "the weight of the fidelity in OT-TV"),
)
Path("output").mkdir(exist_ok=True)

sigma = options.sigma / 255
bell = scipy.signal.windows.gaussian(25, 1.6)
kernel = np.outer(bell, bell) / bell.sum() ** 2


def blur(u):
    return scipy.ndimage.convolve(u, kernel, mode="wrap")


def deblur(f, model, **weights):
    protocol = {"sigma": sigma, "rule": "discrepancy", "boundary": "periodic"}
    return otvr.deblur(f, kernel, model, **protocol, **weights).image


# %%
# The restorations, and what they leave unexplained
# -------------------------------------------------
# The blur wraps round the frame, as in the paper. A real photograph needs the default,
# `boundary="open"`.

for name, clean in pictures.items():
    f = blur(clean) + np.random.default_rng(0).normal(0, sigma, clean.shape)
    restored = {"ROF": deblur(f, "rof"), "OT-TV": deblur(f, "ot-tv", alpha=options.alpha)}

    figure, panels = plt.subplots(2, 3, figsize=(9, 6), layout="compressed")
    for panel in panels.flat:
        panel.set_axis_off()
    panels[0, 0].imshow(clean, cmap="gray", vmin=0, vmax=1)
    panels[0, 0].set_title("original")
    shown = {"data $f$": f} | restored
    for panel, (title, u) in zip([panels[1, 0], *panels[0, 1:]], shown.items(), strict=True):
        panel.imshow(u, cmap="gray", vmin=0, vmax=1)
        panel.set_title(f"{title}: {psnr(clean, u, data_range=1):.2f} dB")
    for panel, u in zip(panels[1, 1:], restored.values(), strict=True):
        removed = 255 * (f - blur(u))
        drawn = panel.imshow(removed, cmap="gray", vmin=-50, vmax=50)
        panel.set_title(f"$f - K * u$: RMS {np.sqrt(np.mean(removed**2)):.1f}")
    figure.colorbar(drawn, ax=panels[1], label="grey levels of 255")
    figure.savefig(f"output/paper_deblurring_{name}.png")
