"""Inline SVG. All styling is by class, as a strict content security policy demands."""
