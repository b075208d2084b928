"""Errors whose message is meant for a person. The command line prints them with no traceback."""


class DbsloopError(Exception):
    """A run failed. Exit status 1."""


class InputError(DbsloopError):
    """A config, a file or an argument is wrong. Exit status 2."""


class MismatchError(InputError):
    """The controller and the device cannot work together, as found at the handshake."""


def missing_extra(package: str, purpose: str) -> InputError:
    return InputError(f"{purpose} needs a package that is not installed: pip install {package}")
