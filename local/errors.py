"""What work on the user's machine raises, beside the errors of specs, data and the client."""


class UsageError(ValueError):
    """A request that cannot be met as it stands. Nothing has run."""


class WorkFailed(RuntimeError):
    """The work began, and did not succeed."""


class DownloadFailed(WorkFailed):
    """The place to download from did not answer, or refused."""
