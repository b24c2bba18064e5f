"""Array type names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64, which NumPy's stubs lose through arithmetic, in each release differently.
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
