"""The pages that the daemon serves: for operators, auditors and whoever runs the programme."""
