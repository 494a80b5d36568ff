"""Small real pictures, which stay below the size at which kernels are compiled."""

import numpy as np
from skimage import data, transform


def cameraman():
    """A 40x44 head and shoulder, with values from 0.15 to 0.85 so that noise is seldom clipped."""
    return 0.15 + 0.7 * transform.downscale_local_mean(data.camera()[70:190, 150:282], 3) / 255


def cat():
    """A 24x28 eye, in colour."""
    eye = transform.downscale_local_mean(data.chelsea()[90:138, 140:196], (2, 2, 1))
    return 0.15 + 0.7 * eye / 255


def noisy(clean, sigma):
    return np.clip(clean + np.random.default_rng(0).normal(0, sigma, clean.shape), 0, 1)


def gain(restored, observed, clean):
    """By how many decibels `restored` is nearer to `clean` than `observed` is."""
    return 10 * np.log10(np.sum((observed - clean) ** 2) / np.sum((restored - clean) ** 2))
