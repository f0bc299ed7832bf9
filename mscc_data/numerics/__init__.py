"""What all the maths stands on: array types, keyed random numbers and colour-science's tables."""
