"""Steps 1 and 5: conditioning the samples, and measuring them. Nothing here is learned."""
