"""Threads, signals, files and the terminal."""
