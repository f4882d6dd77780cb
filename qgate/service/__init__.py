"""The daemon: its API, who may call it, takes on devices, and the workers that judge."""
