"""Errors whose message is meant for the person who gave the input."""

from pydantic import ValidationError


class InputError(ValueError):
    """A file, setting or argument that cannot be used. Commands print the message and exit 2."""

    exit_code = 2


class StorageError(InputError):
    """A full or failing disk. A service manager tells it from bad settings by its exit code, and tries again."""

    exit_code = 1


def first_fault(error: ValidationError) -> str:
    """One short line that names the field."""
    fault = error.errors(include_url=False)[0]
    where = ".".join(map(str, fault["loc"]))
    return (f"{where}: " if where else "") + fault["msg"].removeprefix("Value error, ")
