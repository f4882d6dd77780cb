"""What an auditor runs. Nothing here signs, or changes what it is given."""
