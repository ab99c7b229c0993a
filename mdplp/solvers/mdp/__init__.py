"""Markov decision processes with no limits (Puterman, 1994): policy iteration and its proof."""
