"""The one exception that the package raises on purpose."""


class InputError(ValueError):
    """A request that cannot be met. The message names the cause and the fix."""
