"""Detection, delay, isolation and false alarms on seeded plants, beside a plain threshold."""

from collections import defaultdict

import numpy as np

from benchmarks.tables import print_table
from test.helpers.oracles import coloured, experiment, output_spread, random_plant
from test.helpers.scenarios import ACTUATOR_KINDS, SENSOR_KINDS, quiet_fit, watch, with_fault

PLANTS = 120
TRAINING, HEALTHY, ONSET, DURATION = 10_000, 100_000, 1000, 1500
LOOKAHEAD = 20
SENSOR_SIZE = 0.5  # Of the output's spread.


class Robot:
    """A random plant, square or with spare outputs, and the model fitted to it."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        inputs = 1 + seed % 3
        self.plant = random_plant(rng, inputs, inputs + seed // 3 % 3)
        self.pole = (0.0, 0.9)[seed % 2]
        self.spread = output_spread(self.plant, self.pole)
        self.noise = rng.choice([0.001, 0.01, 0.03, 0.1]) * self.spread
        u, y = experiment(self.plant, rng, TRAINING, self.noise, self.pole)
        self.model = quiet_fit(u, y, lookahead=LOOKAHEAD, tolerance=0)
        self.plain_limit = 6 * self.model.training.error

    def run(self, samples, kind=None, channel=0, size=0.0):
        """Return the commands, the outputs, and the plain threshold's excess over its limit."""
        commands = coloured(self.rng, samples, len(self.model.inputs), self.pole)
        span = slice(ONSET, None)
        applied = (
            with_fault(commands, kind, channel, size, span) if kind in ACTUATOR_KINDS else commands
        )
        y = self.plant.simulate(applied)
        y += self.noise * self.rng.normal(size=y.shape)
        if kind in SENSOR_KINDS:
            y = with_fault(y, kind, channel, size, span, self.rng)
        plain = np.nan_to_num(np.abs(self.model.reconstruct(y) - commands) / self.plain_limit)
        return commands, y, plain

    def cases(self):
        """Yield (kind, channel, its name, size). Biases and losses are the smallest promised."""
        channel = int(self.rng.integers(len(self.model.inputs)))
        name = self.model.inputs[channel]
        promised = self.model.calibration.detectable
        if bias := promised.bias[channel]:
            yield 'bias', channel, name, bias * self.rng.choice([-1, 1])
        if loss := promised.loss[channel]:
            yield 'loss_of_effectiveness', channel, name, loss
            yield 'stuck', channel, name, 0.0
        if len(self.model.outputs) > len(self.model.inputs):
            channel = int(self.rng.integers(len(self.model.outputs)))
            for kind in SENSOR_KINDS:
                yield kind, channel, self.model.outputs[channel], SENSOR_SIZE * self.spread[channel]


def trial(robot, kind, channel, name, size):
    commands, y, plain = robot.run(ONSET + DURATION, kind, channel, size)
    faults = [fault for fault in watch(robot.model, commands, y)[0] if fault.start >= ONSET]
    alarms = np.flatnonzero(plain[ONSET:].max(axis=1) > 1)
    result = {'detected': bool(faults), 'plain detected': len(alarms) > 0}
    if faults:
        result['delay'] = faults[0].start - ONSET
        result['channel'] = {fault.channel for fault in faults} == {name}
        result['one event'] = len(faults) == 1
        result['kind'] = faults[0].kind == kind
        result['wrong kind'] = faults[0].kind != kind and 'unknown' not in faults[0].kind
    if kind == 'bias':
        deadline = robot.model.calibration.detectable.bias_samples[channel]
        result['in time'] = bool(faults) and result['delay'] <= deadline
    if len(alarms):
        result['plain delay'] = alarms[0] + LOOKAHEAD
        result['plain channel'] = robot.model.inputs[plain[ONSET + alarms[0]].argmax()] == name
    return result


def main():
    results = defaultdict(lambda: defaultdict(list))
    false_alarms = plain_false_alarms = 0
    for seed in range(PLANTS):
        robot = Robot(seed)
        commands, y, plain = robot.run(HEALTHY)
        false_alarms += len(watch(robot.model, commands, y)[0])
        plain_false_alarms += np.count_nonzero(np.diff((plain > 1).any(axis=1), prepend=0) == 1)
        for case in robot.cases():
            for key, value in trial(robot, *case).items():
                results[case[0]][key].append(value)

    def cell(values, key):
        if not values[key]:
            return '-'
        return f'{np.median(values[key]):.0f}' if 'delay' in key else f'{np.mean(values[key]):.1%}'

    keys = ['detected', 'delay', 'channel', 'kind', 'wrong kind', 'one event']
    keys += ['plain detected', 'plain delay', 'plain channel']
    rows = [
        [kind, len(values['detected']), *(cell(values, key) for key in keys)]
        for kind, values in results.items()
    ]
    print_table('Faults', ['fault', 'runs', *keys], rows)
    print(f'\nBiases detected within the promised time: {cell(results["bias"], "in time")}')
    print(
        f'False alarms in {PLANTS * HEALTHY:,} healthy samples: {false_alarms}; '
        f'plain threshold: {plain_false_alarms}'
    )
