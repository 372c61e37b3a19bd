"""ProxiCBO: global minimisation of f + g by a consensus-based particle method with proximal steps.

The public names are listed in ``__init__.pyi``. Each loads on first use, so that the command line
starts without NumPy.
"""

import lazy_loader

__version__ = "0.8.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
