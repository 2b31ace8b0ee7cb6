"""Apart from the rest, so that code which needs no TensorFlow can raise it."""

from glucast.core.errors import GlucastError


class FitError(GlucastError):
    """A recipe cannot be trained or exported as asked."""
