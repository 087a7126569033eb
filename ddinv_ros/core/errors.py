"""What ddinv_ros raises. Every message is one line that names the cause and the remedy."""


class DdinvError(ValueError):
    """Bad input of any kind."""


class FitError(DdinvError):
    """The data or the settings do not allow a model."""


class ModelError(DdinvError):
    """A model, or its file, cannot be used."""


class FitWarning(UserWarning):
    """A model was fitted, but something limits its use."""
