"""Names for the array types in signatures, and a check of arrays that come from users."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.inexact[Any]]
Bits: TypeAlias = NDArray[np.uint64]
Mask: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[np.integer[Any]]


def mask_fault(result: Any) -> str | None:
    """What is wrong with a user's result if a mask hides any of it, and the cure.

    `numpy.asarray` drops a mask and keeps whatever lay under it, so this is asked first. The text
    reads on from "the function returned".
    """
    parts = result if isinstance(result, list | tuple) else [result]
    masked = [part for part in parts if isinstance(part, np.ma.MaskedArray)]
    hidden = sum(int(np.ma.count_masked(part)) for part in masked)
    if not hidden:
        return None
    return (
        f"a masked array whose mask hides {hidden:,} of its values, and what lies under a mask "
        "means nothing; say what those values are, as with numpy.ma.filled(values, 0)"
    )
