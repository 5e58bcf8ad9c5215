"""Statistics that a few wild values do not move."""

import numpy as np


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The median of what is not NaN, or NaN. For short axes this is far quicker than numpy's, and never warns."""
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1)[..., None]
    low, high = (np.take_along_axis(ordered, np.maximum(index, 0), -1) for index in ((count - 1) // 2, count // 2))
    return ((low + high) / 2)[..., 0]
