"""Matplotlib figures. Each function returns a Figure and leaves pyplot's state alone.

A chart of one panel takes ``ax=``, draws on those axes only, and returns their figure.

The public names are listed in ``__init__.pyi`` and load on first use. The rest is internal.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
