"""The figures that the paper reports, to set beside ours.

Source: Haoran Li, "Detecting Structural Changes in High-Dimensional Multivariate Regression
Models", the table of empirical sizes and the six tables of the real data application.
"""

import numpy as np
import xarray as xr

# Rejections per thousand at the 5% level. Along a row: design, then n, then p/n, as in `sizes`.
_SIZES = {
    (0.1, "normal", "sc"): (45, 47, 43, 48, 45, 41, 50, 49, 42, 46, 47, 45),
    (0.1, "normal", "disc"): (47, 47, 36, 46, 44, 43, 50, 46, 37, 49, 47, 41),
    (0.1, "normal", "mc"): (41, 34, 24, 45, 40, 32, 43, 30, 18, 43, 35, 28),
    (0.1, "poisson", "sc"): (48, 43, 42, 44, 45, 41, 52, 45, 43, 48, 45, 42),
    (0.1, "poisson", "disc"): (46, 45, 40, 47, 45, 40, 50, 46, 38, 51, 48, 42),
    (0.1, "poisson", "mc"): (42, 33, 26, 43, 39, 34, 44, 31, 22, 46, 35, 26),
    (0.1, "t", "sc"): (49, 46, 40, 48, 46, 47, 60, 59, 47, 51, 51, 44),
    (0.1, "t", "disc"): (56, 51, 41, 49, 48, 46, 61, 54, 44, 58, 52, 44),
    (0.1, "t", "mc"): (55, 43, 29, 54, 47, 41, 111, 65, 36, 72, 48, 36),
    (0.05, "normal", "sc"): (47, 47, 45, 49, 47, 44, 47, 44, 37, 45, 45, 42),
    (0.05, "normal", "disc"): (44, 38, 28, 44, 36, 36, 45, 39, 24, 45, 42, 32),
    (0.05, "normal", "mc"): (38, 25, 19, 44, 34, 28, 35, 26, 13, 41, 32, 21),
    (0.05, "poisson", "sc"): (49, 47, 43, 49, 48, 43, 50, 42, 36, 45, 45, 42),
    (0.05, "poisson", "disc"): (43, 34, 28, 47, 40, 34, 48, 39, 29, 48, 45, 34),
    (0.05, "poisson", "mc"): (37, 25, 18, 44, 37, 29, 38, 23, 15, 42, 34, 21),
    (0.05, "t", "sc"): (58, 53, 45, 54, 50, 51, 92, 72, 56, 74, 60, 51),
    (0.05, "t", "disc"): (78, 58, 40, 60, 50, 44, 87, 63, 42, 61, 50, 40),
    (0.05, "t", "mc"): (93, 62, 34, 66, 53, 40, 139, 74, 36, 102, 61, 36),
}

# Unadjusted p-values for the intercept, the market, SMB and HML. The primary window comes first.
FRENCH_PVALUES = {
    "1978-07/1999-06": {
        "sc": (0.759, 0.031, 0.152, 0.0005),
        "mc": (0.986, 0.1145, 0.018, 0.0005),
    },
    "1926-07/2026-07": {
        "sc": (0.0005, 0.0005, 0.0005, 0.0005),
        "mc": (0.004, 0.0005, 0.0005, 0.0005),
    },
    "1926-07/1956-06": {
        "sc": (0.0005, 0.0005, 0.0005, 0.0005),
        "mc": (0.001, 0.0005, 0.0005, 0.0005),
    },
    "1956-07/1986-06": {
        "sc": (0.0355, 0.003, 0.0005, 0.0025),
        "mc": (0.0095, 0.0005, 0.0005, 0.001),
    },
    "1986-07/2016-06": {
        "sc": (0.196, 0.0005, 0.0005, 0.0005),
        "mc": (0.0545, 0.0005, 0.0005, 0.0005),
    },
    "1996-08/2026-07": {
        "sc": (0.003, 0.001, 0.0005, 0.0005),
        "mc": (0.0075, 0.0005, 0.0005, 0.0005),
    },
}


def sizes() -> xr.DataArray:
    """The size table, from 10,000 panels a cell."""
    coords: dict[str, list] = {
        "eps": [0.1, 0.05],
        "errors": ["normal", "poisson", "t"],
        "kind": ["sc", "disc", "mc"],
        "design": ["unstructured", "structured"],
        "n": [200, 400],
        "ratio": [0.2, 0.3, 0.4],
    }
    shape = [len(labels) for labels in coords.values()]
    return xr.DataArray(np.reshape(list(_SIZES.values()), shape) / 1000, coords, list(coords))
