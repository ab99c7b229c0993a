"""The constants that choose how chains are solved."""

FEW_STATES = 500
"""Up to here a factorisation is quick however much it fills in. Larger models are *large*."""
