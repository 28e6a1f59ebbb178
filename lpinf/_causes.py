"""What numerical code may flag. `report.notes` alone turns flags into words."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from lpinf._types import Mask


class Cause(Enum):
    """Something that the reader of a result must know."""

    NOT_ESTIMABLE = auto()
    EXTRAPOLATION = auto()
    DISTANT_ROWS = auto()
    USER_BANDWIDTH_FLOORED = auto()
    SELECTED_BANDWIDTH_FLOORED = auto()
    FEW_DISTINCT = auto()
    WIDENED = auto()
    LOWER_ORDER_PILOT = auto()
    SPIKE = auto()
    PILOT_VARIANCE = auto()
    NOISE_FREE = auto()
    NO_VARIATION = auto()
    NO_STANDARD_ERROR = auto()
    SINGLE_CLUSTER = auto()
    PSEUDO_INVERSE = auto()
    ONE_WAY = auto()
    OWN_EFFECT = auto()
    MANY_LAGS = auto()
    DENSITY_BOUNDARY = auto()
    DENSITY_SPIKE = auto()
    DENSITY_TIES = auto()


# A mask over the evaluation points, or None where the cause concerns the whole fit.
Flags = dict[Cause, "Mask | None"]


def raised(candidates: dict[Cause, Mask | bool]) -> Flags:
    """Keep the causes that hold somewhere."""
    return {
        cause: where if isinstance(where, np.ndarray) else None
        for cause, where in candidates.items()
        if np.count_nonzero(where)
    }
