"""The package's warning category, in a module that imports nothing."""


class DeblendopsWarning(UserWarning):
    """The result was computed, but the input suggests that it may be poor."""
