"""The two ways a job ends early."""


class KrigingError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class Cancelled(Exception):
    """The user stopped the job."""
