"""The rates, clocks and flaws of a stream in words."""

from __future__ import annotations

from ddinv_ros.signals.sampler import Sampler

_FLAWS = (
    'long gaps',
    'time jumps',
    'bridged samples',
    'bridged commands',
    'late messages',
    'duplicates',
    'missing values',
    'outliers',
)


def describe_stream(sampler: Sampler) -> dict[str, object]:
    """Return the rates, the clock offsets and the count of each flaw."""
    facts: dict[str, object] = {'model rate (Hz)': round(1e9 / sampler.period, 3)}
    facts.update({f'{label} rate (Hz)': round(rate, 3) for label, rate in sampler.rates().items()})
    for source, clock in zip(sampler.sources, sampler.clocks, strict=True):
        if clock.offset is not None:
            facts[f'{source.name} stamp offset (s)'] = round(clock.offset * 1e-9, 3)
    slip = max(sampler.slip.outputs, sampler.slip.commands)
    facts['excess timing uncertainty (s)'] = round(slip * sampler.period * 1e-9, 4)
    return {**facts, **{flaw: sampler.counts[flaw] for flaw in _FLAWS}}


def flaw_counts(sampler: Sampler) -> str:
    """List the flaws that a stream had; empty if it had none."""
    return ', '.join(f'{flaw}: {sampler.counts[flaw]}' for flaw in _FLAWS if sampler.counts[flaw])


def stream_notes(sampler: Sampler) -> dict[tuple[str, str], str]:
    """Return what is worth saying once about each topic's clock, by (topic, subject)."""
    notes = {}
    for source, clock in zip(sampler.sources, sampler.clocks, strict=True):
        if clock.unstamped:
            notes[source.name, 'stamps'] = f'{source.name} has no usable stamps: using receive time'
        if clock.shift:
            notes[source.name, 'offset'] = (
                f'{source.name} is stamped by another clock than {sampler.sources[0].name}: '
                f'corrected an offset of {clock.shift * 1e-9:+.3f} s'
            )
    return notes
