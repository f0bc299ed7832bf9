"""The work of the `mscc-data` commands, as plain functions with one module for each command.

Most of these functions are public, as `mscc_data.render`, `mscc_data.split` and so on. They combine
the steps in `mscc_data.building`, whose docstring explains the terms store, manifest and shard.
"""
