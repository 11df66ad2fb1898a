"""A model in any language, driven as a program that reads and writes netCDF."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
