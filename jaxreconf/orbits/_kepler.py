"""Kepler's equation, for one orbit at a time, on the host."""

import math


def eccentric_from_true(true_anomaly: float, eccentricity: float) -> float:
    """In radians, between -pi and pi."""
    flattening = math.sqrt(1 - eccentricity**2)
    return math.atan2(flattening * math.sin(true_anomaly), eccentricity + math.cos(true_anomaly))


def eccentric_from_mean(mean_anomaly: float, eccentricity: float) -> float:
    """In radians, with the mean anomaly's whole turns kept."""
    from scipy.optimize import brentq

    # The two anomalies differ by less than a radian.
    return mean_anomaly + brentq(
        lambda lead: lead - eccentricity * math.sin(mean_anomaly + lead), -1, 1, xtol=1e-16
    )
