"""One module for each question that the validation report answers."""
