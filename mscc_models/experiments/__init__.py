"""Experiments: several methods trained and scored under several conditions, in one table.

`job.run_experiment` is what `mscc-experiment` runs. The names below load on first use.
"""

from mscc_data.runtime.lazy import lazy_names

__getattr__ = lazy_names(__name__, {"run_experiment": "job", "remarks": "text", "table": "text"})
