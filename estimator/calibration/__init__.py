"""Fits a robot's wheels, mounting, timing and noise to one ordinary drive."""
