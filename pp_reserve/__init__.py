"""Unit commitment and reserve scheduling for pandapower nets, corrected by the AC power flow."""

import lazy_loader

__version__ = "0.1.0"
# The public names stand in __init__.pyi. Each is loaded on first use, so that `pp-reserve --help` is instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
