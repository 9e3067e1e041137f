"""Whatever yields readings or takes wheel speeds: devices, logs and the simulator."""
