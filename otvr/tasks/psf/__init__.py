"""Turn a point spread function as it was measured, such as the image of a bead, into a kernel.

The limits in these files are empirical. tests/tasks/test_psf.py checks what they find.
"""
