"""The channel's constants in SI units, and its Mercator map to longitude and latitude."""

import math

import numpy as np

RADIUS = 6371229.0
LENGTH = 2 * math.pi * RADIUS
WIDTH = math.pi * RADIUS / 2
STANDARD_DEPTH = 1e4
CORIOLIS = 1e-4
BETA = 1.5e-11
REDUCED_GRAVITY = 10.0 * 0.1  # g Δlnθ
CENTRAL_LATITUDE = math.asin(CORIOLIS / (2 * 7.2921e-5))
HEATING, HEATING_RADIUS = 5e-5, 1e6


def longitude(x: np.ndarray) -> np.ndarray:
    return np.degrees((x - LENGTH / 2) / RADIUS)


def latitude(y: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan(np.sinh((y - WIDTH / 2) / RADIUS)) + CENTRAL_LATITUDE)


def easting(lon: np.ndarray) -> np.ndarray:
    return (np.radians(lon) * RADIUS + LENGTH / 2) % LENGTH


def northing(lat: np.ndarray) -> np.ndarray:
    return np.arcsinh(np.tan(np.radians(lat) - CENTRAL_LATITUDE)) * RADIUS + WIDTH / 2
