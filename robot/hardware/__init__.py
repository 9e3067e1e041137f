"""Builds the drivers that the settings name."""
