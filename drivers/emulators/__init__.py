"""Devices imitated byte for byte and fed by the simulator, so that the real drivers run without hardware."""
