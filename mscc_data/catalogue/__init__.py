"""The catalogue: everything that a user can ask for by name.

The catalogue names cameras, MS sensors, illuminants, surfaces, homographies, splits and released
weights. Its *entries* are TOML tables that ship with mscc, and `entries.py` reads them. An entry is
either built in (`builtin.py`) or downloaded on first use (`download.py`).

Most other modules have a function that takes a name of the catalogue, or the path of a user's own
file, and returns the same type of value for both.
"""
