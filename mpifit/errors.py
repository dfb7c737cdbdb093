"""The ways in which a run ends early, each with its exit status."""


class MpifitError(Exception):
    """A failure whose message says all that the user needs: no traceback is shown."""

    status = 1


class InputError(MpifitError):
    """The input or the usage is wrong. The message names the file, line or taxon, and the remedy."""

    status = 2


class Stopped(MpifitError):
    """The run was asked to stop, and the same command resumes it."""

    status = 75
