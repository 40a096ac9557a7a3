"""Macro-driven yields and spreads: a Markov-switching and a New-Keynesian model."""
