"""The MQTT bridge: a client of the service, which passes its state on to a broker."""
