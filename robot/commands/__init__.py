"""The commands of `piloc`."""
