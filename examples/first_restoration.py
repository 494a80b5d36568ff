r"""
A first restoration
===================

.. math::

   \min_{u, v} \; \operatorname{TV}(u) + \frac{\alpha}{2} \|f - u - v\|^2
   + \lambda \|v\|_{\mathrm{Lip}^*}

One call removes the noise from a colour photograph. It is told nothing about the noise: the level
and both weights come from the noisy image.

The photograph shows the astronaut Eileen Collins (NASA, public domain).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio as psnr

import otvr

clean = skimage.data.astronaut()[10:250, 80:380] / 255
noisy = np.random.default_rng(0).normal(clean, 25 / 255).astype("float32")

result = otvr.denoise(noisy)
print(result)

figure, panels = plt.subplots(1, 2, figsize=(8, 3.65), layout="constrained")
for panel, image, name in zip(panels, (noisy, result.image), ("noisy", "restored"), strict=True):
    panel.imshow(image.clip(0, 1))
    panel.set_title(f"{name}: {psnr(clean, image.astype(float), data_range=1):.1f} dB")
    panel.axis("off")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/first_restoration.jpg", pil_kwargs={"quality": 88})
