"""The array types of the core.

A *row* holds a point in the user's own units, one column per parameter: a choice is its index
and an inactive parameter is NaN. *Coordinates* are the same columns with the numbers mapped
to the unit cube.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
