"""Puts what calibration found in terms of settings, and in words."""
