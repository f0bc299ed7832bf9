"""Train, evaluate and use colour correction methods."""
