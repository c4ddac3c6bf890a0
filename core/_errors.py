"""The two ways a job ends early."""

from ._message import Message


class KrigingError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""

    def __init__(self, *args: object, **values: object) -> None:
        """With `values`, the text is the source of a `Message`."""
        if args and isinstance(args[0], str) and not isinstance(args[0], Message):
            args = Message(args[0], **values), *args[1:]
        super().__init__(*args)


class Cancelled(Exception):
    """The user stopped the job."""
