"""The two exceptions of the public interface."""


class InputError(ValueError):
    """An argument, file or config is unusable; the message names it and the cause."""


class SolveError(RuntimeError):
    """The input was sound, but a result could not be vouched for."""
