"""The web server: its socket, the application, request checks and error responses."""
