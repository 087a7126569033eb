"""Detection on simulated mobile bases, with the flaws of real ones alone and together."""

from collections import defaultdict

import numpy as np

from benchmarks.tables import print_table
from test.helpers.machines import Base
from test.helpers.scenarios import quiet_fit, watch_base

ROBOTS, TRAINING, HEALTHY, ONSET = 10, 2000, 20_000, 300
FLAWS = {
    'saturation': 'saturates',
    'slew limits': 'slews',
    'bursts of late messages': 'stalls',
    'heavy tails': 'heavy_tails',
}
FAULTS = {
    'stalled': lambda base, inputs: 0 * inputs,
    'half speed': lambda base, inputs: inputs * [0.5, 1],
    'dead wheel': Base.with_dead_wheel,
}


def row(name, flaws):
    false_alarms, delays, single = 0, defaultdict(list), []
    for seed in range(1000, 1000 + ROBOTS):
        rng = np.random.default_rng(seed)
        base = Base(rng, **{flaw: flaw in flaws for flaw in FLAWS.values()})
        commands = base.commands(rng, TRAINING)
        odometry, late = base.odometry(rng, base.expected(commands))
        model = quiet_fit(commands, np.where(late, np.nan, odometry))
        commands = base.commands(rng, HEALTHY)
        false_alarms += len(
            watch_base(model, commands, *base.odometry(rng, base.expected(commands)))
        )
        for kind, spoil in FAULTS.items():
            commands = base.commands(rng, 700)
            commands[ONSET - 10 : ONSET + 30, 0] = 0.8 * base.reach[0]
            applied = base.expected(commands)
            applied[ONSET:] = spoil(base, applied[ONSET:])
            faults = watch_base(model, commands, *base.odometry(rng, applied))
            if later := [
                fault.start - ONSET - base.delay for fault in faults if fault.start >= ONSET
            ]:
                delays[kind].append(later[0])
                single.append(len(later) == 1)
    found = [f'{len(delays[kind])} in {np.median(delays[kind]):.0f}' for kind in FAULTS]
    return [name, *found, f'{np.mean(single):.0%}', false_alarms]


def main():
    cases = {**{name: [flaw] for name, flaw in FLAWS.items()}, 'all four': FLAWS.values()}
    rows = [row(*case) for case in cases.items()]
    print_table('Flawed robots', ['flaws', *FAULTS, 'one event', 'false alarms'], rows)
