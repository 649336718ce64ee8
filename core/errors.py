"""The errors that are a user's to fix, as opposed to our bugs."""


class InputError(ValueError):
    """Bad input. The message names the input, the cause and, where there is one, the remedy."""


class FitError(RuntimeError):
    """The input was sound, but it gave no fit that can be trusted."""
