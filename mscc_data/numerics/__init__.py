"""Numerical basics: array types, fingerprints, keyed random numbers and colour-science's tables."""
