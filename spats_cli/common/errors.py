"""The problems that spats reports to its users, as opposed to bugs."""


class SpatsError(Exception):
    """A problem whose message says what is wrong and what to do."""


class InputError(SpatsError):
    """The spec, the data or the arguments cannot be used."""


class FitError(SpatsError):
    """One trait of one trial cannot be analysed."""


class BusyError(SpatsError):
    """Another run holds the results folder."""


class OutputError(SpatsError):
    """The results could not be written."""


def fault_message(error: Exception) -> str:
    """For an exception that is none of these, and so a bug."""
    return f"spats has a fault ({type(error).__name__}: {error}). Please report it, with the --log-file"
