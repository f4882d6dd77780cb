"""The web server: its socket, the application and the checks on every request."""
