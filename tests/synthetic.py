"""Sweeps that were never flown, for tests of what is done with one."""

import json

import numpy as np
import xarray as xr
from geographiclib.geodesic import Geodesic


def landings(latitude, longitude, planet="wgs84", **attributes):
    status = np.full(np.size(latitude), "finished", object)
    columns = {"latitude": latitude, "longitude": longitude}
    return xr.Dataset(
        {"status": ("sample", status)}
        | {name: ("sample", np.ravel(x), {"units": "deg"}) for name, x in columns.items()},
        {"sample": np.arange(status.size)},
        {"scenario": json.dumps({"planet": planet}), "seed": 0} | attributes,
    )


def placed(centre, azimuth, along, across, surface=Geodesic.WGS84):
    """The latitudes and longitudes that lie so many metres along and across a direction."""
    bearings, distances = azimuth + np.degrees(np.arctan2(across, along)), np.hypot(along, across)
    ends = [surface.Direct(*centre, *path) for path in zip(bearings, distances, strict=True)]
    return np.array([[end["lat2"], end["lon2"]] for end in ends]).T
