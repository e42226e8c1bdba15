"""The errors and warnings that svzoo raises on purpose."""


class InputError(ValueError):
    """Data, a file or an argument cannot be used; the message names the cause and the remedy."""


class SvzooWarning(UserWarning):
    """Base of every svzoo warning."""


class DataWarning(SvzooWarning):
    """The data were used, but something in them deserves a look."""


class ConvergenceWarning(SvzooWarning):
    """A sampler or an optimizer has not settled, so its numbers are not yet to be trusted."""


class ReliabilityWarning(SvzooWarning):
    """A result was computed as asked, but it says less than it seems to."""
