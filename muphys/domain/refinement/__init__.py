"""Refinement of a lattice: nested uniform lattices, each with half the spacing of the one around it."""
