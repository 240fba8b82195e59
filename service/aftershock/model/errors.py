"""The one error that users are meant to read."""


class InputError(Exception):
    """Input from the user that cannot be used. The message names the cause, and any fix."""
