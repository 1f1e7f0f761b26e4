"""The two exceptions that callers see."""

RESUME = "What was computed is stored; run the same command again to go on."


class WorkflowError(ValueError):
    """Bad input. The message names each cause and its cure, and nothing has been lost."""


class IncompleteSweep(RuntimeError):
    """Some work failed. All the rest is stored, and running again retries only what is missing."""
