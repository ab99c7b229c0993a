"""The engine for questions that are not convex: a hidden state, or the user's integers or products.

Local searches propose policies, exact evaluation judges them, and a branch and bound proves that
no policy is better.
"""
