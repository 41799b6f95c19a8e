"""Heights of the ground in files: scattered points, and grids."""
