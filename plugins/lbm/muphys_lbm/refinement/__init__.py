"""A refined lattice: where its levels lie, and how they are joined."""
