"""The largest reading that is used, and the largest model, which bounds memory and time."""

from ddinv_ros.core.errors import ModelError

LARGEST_VALUE = 1e100  # A larger reading could overflow when squared, and counts as missing.
MAX_CHANNELS = 128
MAX_WINDOW = 4096
MAX_RECURSION = 2048  # Inputs times the lags fed back: the size of an eigenvalue problem.


def check_dimensions(inputs: int, outputs: int, past: int, lookahead: int) -> None:
    """Refuse channel counts and windows outside the limits."""
    if not (0 < inputs <= MAX_CHANNELS and 0 < outputs <= MAX_CHANNELS):
        raise ModelError(
            f'{inputs} inputs and {outputs} outputs are outside the limit of 1 to '
            f'{MAX_CHANNELS} each'
        )
    if min(past, lookahead) < 0 or past + lookahead >= MAX_WINDOW:
        raise ModelError(
            f'past {past} and lookahead {lookahead} are outside the limit: neither may be '
            f'negative, and their sum must be below {MAX_WINDOW}'
        )
