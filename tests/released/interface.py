"""What a program can use of mscc, as plain data. It imports only what every release has."""

import importlib
import importlib.metadata
import inspect

import click

import mscc_data
import mscc_models

# Outside `__all__`, but the manual names them or public functions take their values.
MODULES = ("mscc_models.protocols", "mscc_models.colour", "mscc_models.losses")


def describe(store_path):
    """Each public name, with its arguments; and each command's options."""
    found = {}
    for package in (mscc_data, mscc_models):
        for name in package.__all__:
            found |= _described(f"{package.__name__}.{name}", getattr(package, name))
    for module in map(importlib.import_module, MODULES):
        for name, value in vars(module).items():
            is_own = getattr(value, "__module__", None) == module.__name__ or name.isupper()
            if is_own and not name.startswith("_"):
                found |= _described(f"{module.__name__}.{name}", value)
    for label, value in _returned_values(store_path).items():
        found |= _members(label, value)
    return found | _commands()


def _returned_values(store_path):
    store = mscc_data.open(store_path)
    scene, camera, light = store.scenes[0], store.cameras[0], store.illuminants[0]
    return {
        "open()": store,
        "Store.recipe": store.recipe,
        "Store.sample()": store.sample(scene, camera, light),
        "Store.calibration()": store.calibration(camera),
        "Store.credit()": store.credit(camera),
        "Store.scene_record()": store.scene_record(scene),
        "Store.draws()": store.draws(scene, light),
        "verify()": mscc_data.verify(store_path),
        "StoreDataset()": mscc_models.StoreDataset(store, camera),
    }


def _described(name, value):
    return {name: _arguments(value)} | (_members(name, value) if isinstance(value, type) else {})


def _members(label, value):
    kind = value if isinstance(value, type) else type(value)
    inherited = {n for base in kind.__mro__ if "mscc" not in base.__module__ for n in vars(base)}
    names = (name for name in dir(value) if not name.startswith("_") and name not in inherited)
    return {f"{label}.{name}": _arguments(getattr(value, name)) for name in names}


def _arguments(value):
    if not callable(value) or (isinstance(value, type) and issubclass(value, Exception)):
        return {}
    found = {}
    for place, (name, argument) in enumerate(inspect.signature(value).parameters.items()):
        is_open = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        found[name] = {"required": argument.default is argument.empty and not is_open}
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            found[name]["place"] = place
        if argument.default is not argument.empty:
            found[name]["default"] = repr(getattr(argument.default, "name", argument.default))
    return found


def _commands():
    commands = {}
    for script in importlib.metadata.distribution("mscc").entry_points:
        commands[script.name] = main = script.load()
        if isinstance(main, click.Group):
            for name in main.list_commands(None):
                commands[f"{script.name} {name}"] = main.get_command(None, name)
    return {name: _options(command) for name, command in commands.items()}


def _options(command):
    found = {}
    for place, option in enumerate(command.params):
        facts = option.to_info_dict()
        kept = {key: facts.get(key) for key in ("required", "default", "is_flag", "multiple")}
        kept["choices"] = list(getattr(option.type, "choices", ()))
        if isinstance(option, click.Argument):
            found[f"argument {place}"] = kept | {"nargs": option.nargs}
        else:
            found |= dict.fromkeys(option.opts, kept)
    return found


def breaks(released, current):
    """What a program written against `released` could no longer do."""
    found = []
    for name, arguments in released.items():
        if name not in current:
            found.append(f"{name} is gone")
            continue
        for argument, facts in arguments.items():
            if (now := current[name].get(argument)) is None:
                found.append(f"{name} has lost {argument}")
            else:
                changed = (key for key in facts if not _allows(key, facts, now))
                found += [f"{name}: {key} of {argument} has changed" for key in changed]
        added = current[name].keys() - arguments.keys()
        found += [f"{name} now requires {a}" for a in added if current[name][a]["required"]]
    return found


def _allows(key, before, now):
    if key == "required":
        return before[key] or not now[key]
    if key == "choices":
        return not now[key] or set() < set(before[key]) <= set(now[key])
    return now.get(key) == before[key] or (key == "default" and before["required"])
