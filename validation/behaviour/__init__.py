"""What qgate makes of fixed simulated takes, kept to tell when a published figure is stale."""
