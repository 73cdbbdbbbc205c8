"""The compiled density, which is used only where it agrees with NumPy."""


class AcceleratorError(Exception):
    """The compiled path cannot be used or trusted. The message says why, as a clause."""
