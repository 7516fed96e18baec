"""The ``deblendops`` command."""

from ._app import main
