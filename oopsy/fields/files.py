"""Safe reading and writing, for plug-ins."""

from oopsy.interfaces.netcdf_reading import reading_netcdf
from oopsy.interfaces.staging import staged

__all__ = ["reading_netcdf", "staged"]
