"""What an auditor asks of a log once it has verified: what was approved, who read, who agrees."""
