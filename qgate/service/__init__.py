"""The daemon: its HTTP API, authentication, live takes, sandboxed workers and web console."""
