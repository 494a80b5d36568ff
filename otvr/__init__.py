"""Variational image restoration: declare a model, solve it fast, check the answer."""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use (see __init__.pyi), so that `otvr --help` does not wait for ODL.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("plot", "testing")]
