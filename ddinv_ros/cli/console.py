"""Results on standard output; warnings and progress on standard error."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ddinv_ros.recordings.recording import Recording
    from ddinv_ros.signals.channels import Message

_PROGRESS_EVERY = 4096


def printable(text: str) -> str:
    """Return one line in which names from a file cannot steer the terminal."""
    return ''.join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def warn(*lines: str) -> None:
    """Print warnings."""
    for line in lines:
        print(f'warning: {printable(line)}', file=sys.stderr)


def show(text: str, facts: dict[str, Any], *, as_json: bool) -> None:
    """Print a result in one of its two forms."""
    if as_json:
        print(json.dumps(facts, indent=2, allow_nan=False))
    else:
        print(*map(printable, text.split('\n')), sep='\n')


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function of (stage, share done). Only long work on a terminal shows a bar."""
    try:
        from tqdm import tqdm
    except ModuleNotFoundError:
        yield lambda stage, done: None
        return
    layout = '{desc} {percentage:3.0f}% |{bar}| {elapsed}'
    with tqdm(total=1, disable=None, leave=False, delay=0.5, miniters=0, bar_format=layout) as bar:

        def update(stage: str, done: float) -> None:
            bar.set_description_str(printable(stage), refresh=False)
            bar.update(min(max(done, 0), 1) - bar.n)

        yield update


def with_progress(recording: Recording, messages: Iterator[Message]) -> Iterator[Message]:
    """Show how far through a recording its messages are."""

    def shown() -> Iterable[Message]:
        with progress_bar() as update:
            for count, message in enumerate(messages):
                if not count % _PROGRESS_EVERY:
                    seconds = (message[3] - recording.start) * 1e-9
                    update(f'reading {recording.path.name}', seconds / (recording.duration or 1))
                yield message

    return iter(shown()) if sys.stderr.isatty() else messages
