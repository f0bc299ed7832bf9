"""The rendering maths: arrays in, arrays out, no files."""
