"""A zoo of Bayesian stochastic-volatility models on PyMC."""

import lazy_loader as _lazy_loader

from svzoo.compile_folder import ensure_compile_folder as _ensure_compile_folder

__version__ = "0.2.0"

_ensure_compile_folder()

# The public names are listed in __init__.pyi and load on first use: importing PyMC takes
# seconds, which `svzoo --help` should not pay.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
