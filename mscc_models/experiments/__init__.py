"""Experiments: methods trained and scored under several conditions, into one table."""

from mscc_data.runtime.lazy import lazy_names

__getattr__ = lazy_names(__name__, {"run_experiment": "job", "remarks": "text", "table": "text"})
