"""What can be hit: grids and shapes, with clearance and close-point queries."""
