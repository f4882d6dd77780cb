"""A quantile for the gate's inner loops."""

import math

import numpy as np
from numpy.typing import NDArray


def quantile(values: NDArray[np.floating], share: float, axis: int = -1) -> NDArray[np.floating]:
    """What `numpy.quantile` gives for finite values. At these sizes, sorting is far quicker."""
    ordered = np.sort(values, axis=axis)
    at = share * (values.shape[axis] - 1)
    below, above = (ordered.take(n, axis=axis) for n in (math.floor(at), math.ceil(at)))
    return np.asarray(below + (at % 1) * (above - below))
