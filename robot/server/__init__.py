"""The socket server: connections, authentication and commands."""
