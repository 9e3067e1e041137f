"""One module for each command, each exposing `command`."""
