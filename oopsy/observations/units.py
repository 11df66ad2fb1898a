"""Conversion between units as CF files and people spell them."""

import re
from functools import cache
from typing import Any

from oopsy.config.errors import InputError

# Spellings that pint lacks, or reads otherwise: to it C is a coulomb, and mb a millibarn.
_SPELLINGS = {
    r"(deg(rees?)?|°|º)?[ _]?(c|celsius|centigrade)|℃": "degC",
    r"(deg(rees?)?|°|º)?[ _]?(f|fahrenheit)": "degF",
    r"(deg(rees?)?|°|º)?[ _]?(k|kelvins?)": "K",
    r"(decimal )?(deg(rees?)?|°|º)[ _]?(n|north|e|east|t|true)?": "degree",
    r"(deg(rees?)?|°|º)[ _]?(s|south|w|west)": "-1 degree",
    r"mb|millibars?": "mbar",
    r"db|decibars?": "dbar",
    r"hpa": "hPa",
    r"gpm": "m",
    r"kts?": "knot",
    r"%": "percent",
    r"ppmv?": "1e-6",
    r"ppbv?": "1e-9",
    r"unitless|dimensionless|fraction|\(?0 ?- ?1\)?|-": "1",
}
_SALINITY = re.compile(r"psu|pss([ -]?78)?|practical[ _]salinity[ _]units?", re.I)
_TERM = re.compile(
    r"\s*(?P<by>/|per )?[\s.*·]*(?:(?P<number>-?\d+(?:\.\d+)?(?:e[+-]?\d\d?)?)|(?P<name>[^\W\d]+))"
    r"(?:(?:\^|\*\*)?(?P<power>[+-]?\d)(?!\d))?"
)
_SUPERSCRIPTS = str.maketrans("⁻¹²³−", "-123-")


def conversion(source: str | None, target: str | None) -> tuple[float, float]:
    """The (factor, offset) that take a value from ``source`` to ``target`` units.

    A difference, such as an error, takes the factor alone. Absent units convert nothing.
    """
    if not source or not target or (old := _respelled(source)) == (new := _respelled(target)):
        return 1.0, 0.0
    if _SALINITY.fullmatch(old) or _SALINITY.fullmatch(new):
        # Practical salinity is labelled 1, 1e-3 or g/kg with no change of its numbers.
        labels = ("1", "1e-3", "0.001", "ppt", "g/kg", "g kg-1")
        if all(_SALINITY.fullmatch(units) or units in labels for units in (old, new)):
            return 1.0, 0.0
    import pint

    try:
        (a, before), (b, after) = _parsed(old), _parsed(new)
        zero, far = (_registry().convert(a * x, before, after) / b for x in (0.0, 2.0**40))
    except (pint.PintError, ValueError, ArithmeticError, AttributeError):  # the last for "_name"
        raise InputError(f"the units '{source}' cannot be converted to '{target}'.") from None
    return float(f"{(far - zero) / 2.0**40:.15g}"), float(zero)


def _respelled(units: str) -> str:
    text = " ".join(units.translate(_SUPERSCRIPTS).split())
    return next((new for old, new in _SPELLINGS.items() if re.fullmatch(old, text, re.I)), text)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _parsed(text: str) -> tuple[float, Any]:
    """A number and a pint unit, from a product such as ``1e-3 kg m-2 s**-1``."""
    scale, unit, start = 1.0, _registry().dimensionless, 0
    while start < len(text):
        if (term := _TERM.match(text, start)) is None:
            raise ValueError(text)
        power, start = int(term["power"] or 1) * (-1 if term["by"] else 1), term.end()
        if term["number"]:
            scale *= float(term["number"]) ** power
        else:
            name = term["name"] if term["name"] in _registry() else term["name"].lower()
            unit *= _registry().Unit(name) ** power
    if not scale:
        raise ValueError(text)
    return scale, unit
