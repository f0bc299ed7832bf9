"""Names for cameras, illuminants, homographies, splits and weights."""
