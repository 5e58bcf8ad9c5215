"""Values as they may be written down."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....core.addresses import without_secrets


def plain(value: Any) -> Any:
    """Only what JSON has, and no secret. Processing turns numpy's numbers into empty text, and JSON has no NaN."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return without_secrets(str(value)) if isinstance(value, str) else value
