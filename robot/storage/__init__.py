"""The files that the service and the commands keep."""
