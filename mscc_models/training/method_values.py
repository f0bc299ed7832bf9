"""Fingerprints of the numbers that a user's method holds before it is trained.

A method may read a table from a data file, or a setting from the environment. Its source files
stay the same when such a value changes, so a run also records the values themselves.
"""

import hashlib
import sys
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from mscc_data.numerics.fingerprints import fingerprint
from mscc_models.methods.method import Method
from mscc_models.methods.user_code import find_user_sources
from mscc_models.weights import tensors_fingerprint

VALUES_KEY = "method_values"
"""The key of the network's fingerprint, and the start of the key of each Python module's."""

_MAX_NESTING = 6  # Of lists and dictionaries. The limit also ends a list that contains itself.


def value_fingerprints(
    name: str, method: Method, arguments: Mapping[str, int | None]
) -> dict[str, str]:
    """Compute the fingerprints of the numbers that a user's method holds.

    Parameters
    ----------
    name
        The method's name, `package.module:name`.
    method
        The method that has this name.
    arguments
        The arguments that the run builds the method's network with.

    Returns
    -------
    dict
        Under `method_values`, the fingerprint of a newly built network. Under
        `method_values:MODULE`, the fingerprint of the global variables of each of the user's
        Python modules that is imported and holds numbers.
    """
    # A value that differs between two seeds is random, so it says nothing about the method.
    # Its last digits may also depend on the processor.
    first, second = (_fingerprint_new_network(method, arguments, seed) for seed in (0, 1))
    fixed = {key: value for key, value in first.items() if second.get(key) == value}
    fingerprints = {VALUES_KEY: fingerprint(fixed)}
    for module in sorted(find_user_sources(name)):
        # A script's global variables are mostly its progress and its results.
        if module == "__main__" or module not in sys.modules:
            continue
        if variables := _fingerprint_globals(module):
            fingerprints[f"{VALUES_KEY}:{module}"] = fingerprint(variables)
    return fingerprints


def _fingerprint_new_network(
    method: Method, arguments: Mapping[str, int | None], seed: int
) -> dict[str, str]:
    """Build a network from a seed, and fingerprint its layers' types, tensors and attributes."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network: nn.Module = method.build(**arguments)
    variables: dict[str, object] = dict(network.named_parameters())
    variables.update(network.named_buffers())
    layer_types = {}
    torch_internals = vars(nn.Module())
    for path, layer in network.named_modules():
        layer_types[f"type of {path}"] = type(layer).__name__
        for attribute, value in vars(layer).items():
            if attribute not in torch_internals:
                variables[f"{path}.{attribute}"] = value
    return layer_types | _fingerprint_variables(variables)


def _fingerprint_globals(module: str) -> dict[str, str]:
    """Fingerprint a Python module's global variables, and the attributes of its classes."""
    variables = dict(vars(sys.modules[module]))
    for name, value in list(variables.items()):
        if isinstance(value, type) and value.__module__ == module:
            variables |= {f"{name}.{key}": attribute for key, attribute in vars(value).items()}
    # Names such as `__builtins__` and `__firstlineno__` are Python's own.
    return _fingerprint_variables({k: v for k, v in variables.items() if not k.endswith("__")})


def _fingerprint_variables(variables: Mapping[str, object]) -> dict[str, str]:
    """Fingerprint each variable that holds numbers, and leave out the other variables."""
    numbers = {name: _describe_numbers(value) for name, value in variables.items()}
    return {name: fingerprint(texts) for name, texts in numbers.items() if texts}


def _describe_numbers(value: object, depth: int = 0) -> list[str]:
    """Return a text for each number, array or tensor in a value.

    Strings are left out, because many are paths, which change when a folder is moved.

    Returns
    -------
    list of str
        The numbers as text, and a checksum for each array or tensor.
    """
    if isinstance(value, int | float | complex):
        return [str(value)]
    if isinstance(value, Tensor):
        has_values = not (value.is_meta or nn.parameter.is_lazy(value))
        return [tensors_fingerprint({"": value.to_dense()})] if has_values else []
    if isinstance(value, np.ndarray | np.generic):
        # A memory-mapped array may be a whole dataset.
        if isinstance(value, np.memmap) or value.dtype.kind not in "biufc":
            return []
        checksum = hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
        return [f"{value.shape} {checksum}"]
    if isinstance(value, dict | list | tuple) and depth < _MAX_NESTING:
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in _describe_numbers(item, depth + 1)]
    return []
