"""What the offline commands and the demo are built from."""
