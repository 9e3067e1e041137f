"""Occupancy grids, their files, distance fields and ray casting."""
