"""Figures, the results file and terminal tables. Knows no model."""
