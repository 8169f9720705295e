"""Make the land outlines that maps draw, from `land-50m.json` of the world-atlas package.

npm pack world-atlas@2.0.2 && tar xzf world-atlas-2.0.2.tgz
python tools/make_land.py package/land-50m.json
"""

import json
import sys
from pathlib import Path

import numpy as np

OUT = Path(__file__).parents[1] / "jaxentry" / "plot" / "land" / "outlines.npz"


def outlines(topology: dict) -> list[np.ndarray]:
    """Closed rings of longitude and latitude, each unbroken across the date line."""
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    (land,) = topology["objects"]["land"]["geometries"]
    rings = []
    for numbers in (ring for polygon in land["arcs"] for ring in polygon):
        ring = np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in numbers])
        if ring[:, 1].max() < -89:
            continue  # The source's collar around the south pole.
        ring[:, 0] = np.unwrap(ring[:, 0], period=360)
        if abs(ring[-1, 0] - ring[0, 0]) > 180:  # Antarctica closes through the pole.
            ring = np.concatenate([ring, [[ring[-1, 0], -90], [ring[0, 0], -90], ring[0]]])
        rings.append(ring)
    return rings


if __name__ == "__main__":
    rings = outlines(json.loads(Path(sys.argv[1]).read_text()))
    hundredths = np.round(100 * np.concatenate(rings)).astype(np.int32)
    steps = np.diff(hundredths, axis=0, prepend=0).T.astype(np.int32, order="C")
    np.savez_compressed(OUT, steps=steps, lengths=np.array([len(ring) for ring in rings]))
