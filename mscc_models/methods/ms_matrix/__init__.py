"""ms-matrix: one root-polynomial colour transform an image, from the MS image's pixels alone."""
