"""Bundled scenarios: one short file per question, runnable by name."""
