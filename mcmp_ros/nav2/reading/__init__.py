"""What a Nav2 parameter file says, by subject. The launch file reads it, so none of this needs Numba."""
