"""Encoders and motors of a differential drive."""
