"""Cycling: each analysis feeds the next forecast, and a directory keeps what has been done."""

from oopsy.applications.cycling.application import Cycling

__all__ = ["Cycling"]
