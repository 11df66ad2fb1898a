"""Safe reading and writing, for plug-ins."""

from oopsy.interfaces.staging import staged
from oopsy.interfaces.netcdf_reading import reading_netcdf

__all__ = ["reading_netcdf", "staged"]
