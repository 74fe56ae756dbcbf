"""Changes to a stored certificate."""

import json
import shutil

import h5py

from qkdcore._store.container import read_file

FAILS = "exceed the objective|proves only|higher scores|keeps more|minimum on . photons is not proven"


def forge_file(original, target, change, reseal=True):
    """With a fresh checksum, it is the proof that must fail."""
    path = shutil.copy(original, target)
    with h5py.File(path, "r+") as file:
        change(file)
    if reseal:
        checksum = read_file(path, "certificate").checksum()
        with h5py.File(path, "r+") as file:
            file.attrs["checksum"] = checksum
    return path


def scaled(name, factor, index=Ellipsis):
    def change(file):
        file[name][index] = file[name][index] * factor

    return change


def shifted(name, amount, index=Ellipsis):
    def change(file):
        file[name][index] = file[name][index] + amount

    return change


def attribute(name, value):
    def change(file):
        file.attrs[name] = value(file.attrs[name]) if callable(value) else value

    return change


def parameter(section, key, value):
    def edited(text):
        parameters = json.loads(text)
        parameters.setdefault(section, {})[key] = value
        return json.dumps(parameters)

    return attribute("parameters", edited)


def replaced(name, values, dtype=None):
    def change(file):
        data = values(file[name][...])
        del file[name]
        file.create_dataset(name, data=data, dtype=dtype)

    return change


def as_text(table):
    return table.astype(str).astype(object)


def edited(*path, to):
    """Applies `to` to one entry of the stored scenario."""

    def change(text):
        entry = parameters = json.loads(text)
        for key in path[:-1]:
            entry = entry[key]
        entry[path[-1]] = to(entry[path[-1]])
        return json.dumps(parameters)

    return attribute("parameters", change)


def intensity(index, key, value):
    return edited("source", "intensities", index, to=lambda each: each | {key: value})
