"""Who may call the daemon, from where, and how often."""
