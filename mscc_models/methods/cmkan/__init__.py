"""cmKAN-light, after Nikonorov et al. (2025): a generator predicts each pixel's colour curve."""
