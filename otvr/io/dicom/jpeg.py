"""A plug-in for pydicom, which decodes with imagecodecs the kinds of JPEG that Pillow cannot.

Hospitals' archives often send lossless JPEG or JPEG-LS.
"""

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels.decoders.base import Decoder, DecodeRunner

_SYNTAXES = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes)


def decoder(syntax: uid.UID) -> Decoder:
    """A new decoder with this plug-in. Pydicom's global ones are left as they are."""
    own = Decoder(syntax)
    own.add_plugin("imagecodecs", (__name__, decode_frame.__name__))
    return own


def is_available(syntax: str) -> bool:
    """Pydicom asks this of every plug-in."""
    return syntax in _SYNTAXES


def decode_frame(stream: bytes, runner: DecodeRunner) -> bytes:
    """One frame, with its samples last and in the colour space that they are stored in."""
    if runner.transfer_syntax in uid.JPEG2000TransferSyntaxes:
        pixels = imagecodecs.jpeg2k_decode(stream)
    elif runner.transfer_syntax in uid.JPEGLSTransferSyntaxes:
        pixels = imagecodecs.jpegls_decode(stream)
    else:
        # The decoder would make up the end of a stream that is cut short.
        if not stream.rstrip(b"\0\xff").endswith(b"\xff\xd9"):
            raise EOFError("a frame is cut short")
        space = "RGB" if runner.samples_per_pixel == 3 else "GRAYSCALE"
        pixels = imagecodecs.jpeg8_decode(stream, colorspace=space, outcolorspace=space)
    if runner.samples_per_pixel > 1:
        runner.set_option(
            "planar_configuration", int(pixels.shape[:2] != (runner.rows, runner.columns))
        )
    return np.ascontiguousarray(pixels).astype(runner.pixel_dtype).tobytes()
