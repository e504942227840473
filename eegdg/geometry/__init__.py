"""Batched maths on symmetric positive definite (SPD) matrices, with gradients that stay finite.

Every function takes leading batch axes, and keeps at least single precision under autocast.
"""

from eegdg.geometry.covariances import covariance
from eegdg.geometry.riemann import distance_riemann, geodesic_riemann, mean_riemann
from eegdg.geometry.spectral import clampm, expm, invsqrtm, logm, powm, sqrtm
from eegdg.geometry.vectors import upper

__all__ = [
    "clampm",
    "covariance",
    "distance_riemann",
    "expm",
    "geodesic_riemann",
    "invsqrtm",
    "logm",
    "mean_riemann",
    "powm",
    "sqrtm",
    "upper",
]
