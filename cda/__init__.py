"""A laboratory for continuous double auctions.

The public names are listed in ``__init__.pyi`` and load on first use. The rest is internal.
"""

import importlib
import typing

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> typing.Any:
    # cda.gym needs an extra, so it is not among the names that "from cda import *" loads.
    return importlib.import_module("cda.gym") if name == "gym" else _load(name)
