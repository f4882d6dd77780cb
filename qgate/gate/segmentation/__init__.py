"""Steps 2 to 4: finding the beats, and the evidence that they are a heart's."""
