"""The error that stands for a user's mistake rather than ours."""


class InputError(ValueError):
    """Bad input or settings. The message names the cause and the cure in one or two lines."""
