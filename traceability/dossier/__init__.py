"""The folder that a device maker files, made from the repository and a real test run."""
