"""The application: settings, service, protocol, client and commands."""
