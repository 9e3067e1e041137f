"""Settings: their types, and reading and editing their file."""
