"""The errors govnav raises."""


class GovnavError(Exception):
    """Base of every error that govnav raises on purpose. Its text is one line that names the cause."""


class InputError(GovnavError, ValueError):
    """A file, argument or message cannot be used."""
