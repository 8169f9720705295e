"""A grid of cases as one flat batch, and the batch's results as a dataset on that grid."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

Labelled = tuple[np.ndarray, dict[str, str]]  # Values and their attributes, as from `labelled`.


def flattened(*axes: np.ndarray) -> list[np.ndarray]:
    """Each axis's value at every point of the grid. The last axis changes fastest."""
    return [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]


def on_grid(
    columns: Mapping[str, Labelled], axes: Mapping[str, Labelled], attributes: Mapping
) -> xr.Dataset:
    """A dataset of columns whose rows are in the order of `flattened`."""
    shape = [len(values) for values, _ in axes.values()]
    variables = {k: (tuple(axes), x.reshape(shape), labels) for k, (x, labels) in columns.items()}
    return xr.Dataset(variables, {name: (name, *axis) for name, axis in axes.items()}, attributes)
