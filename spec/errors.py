"""The errors that reach a user as one message."""


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the mend."""


class ToolError(RuntimeError):
    """An outside tool is missing or failed. The message says how to get it, or where its log is."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_range(key: str, value: float, low: float, high: float) -> None:
    require(low <= value <= high, f"{key} is {value}; use a value from {low} to {high}")
