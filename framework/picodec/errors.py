"""Errors that users can act on. Commands print them as one line."""

import warnings


class PicodecError(Exception):
    """Base of every error that picodec raises on purpose."""


class UsageError(PicodecError, ValueError):
    """A name, option or argument is wrong."""


class InputError(PicodecError, ValueError):
    """A file or array cannot be used."""


class DecodeError(InputError):
    """Compressed bytes are damaged, or belong to another codec or model."""


class PluginError(PicodecError):
    """A plugin is broken, lacks a dependency, or shares its name with another."""


class WeightsError(PicodecError):
    """Third-party weights could not be obtained."""


class NotApplicableError(PicodecError):
    """A metric is undefined for this image. A run gives the reason in place of a score."""


class PicodecWarning(UserWarning):
    """Something was skipped or changed, and the work went on."""


def warn(message: str) -> None:
    warnings.warn(message, PicodecWarning, stacklevel=3)


def describe(error: BaseException) -> str:
    """One line that names the cause of an error.

    Args:
        error: Any exception.
    """
    text = " ".join(str(error).split())
    if isinstance(error, PicodecError):
        return text
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
