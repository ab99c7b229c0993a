"""Constrained Markov decision processes (Altman, 1999), with the state known."""
