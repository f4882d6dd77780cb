"""The state folder: its database, its keys, and what makes a write durable."""
