"""The running service: readings in, poses out, and commands the other way."""
