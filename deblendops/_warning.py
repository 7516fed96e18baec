"""The package's warning categories, in a module that imports nothing."""


class DeblendopsWarning(UserWarning):
    """The result was computed, but the input suggests that it may be poor."""


class AliasingWarning(DeblendopsWarning):
    """The shots are too far apart for the direct method to separate all frequencies."""
