"""The studies behind the figures in docs/analysis-figures.md."""
