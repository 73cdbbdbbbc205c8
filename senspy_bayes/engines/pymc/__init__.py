"""A design as a PyMC model."""

import pytensor

from senspy_bayes.errors import DataError

try:
    pytensor.config.compiledir  # noqa: B018  # Reading the setting makes and checks the folder.
except (OSError, ValueError) as error:
    raise DataError(
        f"PyTensor cannot write to its cache. {error} Or name another folder before Python "
        "starts, in the environment variable PYTENSOR_FLAGS=base_compiledir=/some/folder."
    ) from error
