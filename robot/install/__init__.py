"""Setting piloc up as a system service, and undoing that."""
