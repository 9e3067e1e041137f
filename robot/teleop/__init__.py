"""Driving and mapping from a terminal."""
