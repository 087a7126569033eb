"""Simulated arms of 2 to 7 joints, fitted with no URDF, beside two momentum observers."""

import argparse
from collections import defaultdict

import numpy as np

from benchmarks.servo import RATE, momentum_observer, servo_run
from benchmarks.tables import print_table
from ddinv_ros.demo.arm import Event, SimulatedArm
from test.helpers.scenarios import quiet_fit, watch

TRAINING, HEALTHY, TRIAL, ONSET = 60, 30, 6, 1.5  # Seconds.
PUSH, LIGHT_PUSH = 20.0, 3.0  # Newtons.
OBSERVER_MARGIN = 1.25  # Over the worst value in the training run, as for the monitor.
RIVALS = ('ddinv', 'observer, true parameters', 'observer, masses 10 % off')


def push(arm, rng, newtons):
    """Return a push of half a second to two seconds on any link but the first."""
    link, force = int(rng.integers(1, len(arm.chain))), rng.normal(size=3)
    place = rng.uniform(0.5, 1) * arm.ends[link] + rng.normal(0, 0.04, 3)
    end = ONSET + rng.uniform(0.5, 2)
    return Event(ONSET, end, link, place, newtons * force / np.linalg.norm(force))


def events(arm, rng):
    return {
        'contact': push(arm, rng, PUSH),
        'payload': Event(ONSET, place=arm.ends[-1] + rng.normal(0, 0.03, 3), mass=1.0),
        'joint': Event(ONSET, link=int(rng.integers(len(arm.chain))), loss=0.4),
    }


def is_named(kind, event, faults, model):
    """Say whether there is just one fault, and of this kind."""
    if len(faults) != 1:
        return False
    if kind == 'joint':
        own = faults[0].kind not in ('contact', 'payload')
        return own and faults[0].channel == model.inputs[event.link]
    return faults[0].kind == kind


def try_arm(joints, seed, trials, results):
    rng = np.random.default_rng([joints, seed])
    arm = SimulatedArm.random(joints, rng)
    train, healthy = servo_run(arm, TRAINING, rng), servo_run(arm, HEALTHY, rng)
    model = quiet_fit(train.effort, train.outputs, rate=RATE)
    masses = (1.0, 1 + 0.1 * rng.choice([-1, 1], joints))
    limits = [
        OBSERVER_MARGIN * np.abs(momentum_observer(arm, train, m)).max(axis=0) for m in masses
    ]

    def alarms(run):
        """Return each rival's residuals, and the time of its first alarm."""
        residuals = [momentum_observer(arm, run, factors) for factors in masses]
        above = [np.abs(r) > limit for r, limit in zip(residuals, limits, strict=True)]
        firsts = [[f.start for f in watch(model, run.effort, run.outputs)[0]]]
        firsts += [np.flatnonzero(marks.any(axis=1)) for marks in above]
        residuals.insert(0, model.reconstruct(run.outputs) - run.effort)
        return zip(RIVALS, residuals, (min(f, default=np.inf) / RATE for f in firsts), strict=True)

    for rival, residual, first in alarms(healthy):
        error = np.sqrt(np.nanmean(residual**2, axis=0)) / healthy.effort.std(axis=0)
        results[rival, 'error'].append(error.mean())
        results[rival, 'false'].append(np.isfinite(first))
    for _ in range(trials):
        for rival, _, first in alarms(servo_run(arm, TRIAL, rng, push(arm, rng, LIGHT_PUSH))):
            results[rival, 'delay'].append(first - ONSET if first >= ONSET else np.inf)
        for kind, event in events(arm, rng).items():
            run = servo_run(arm, TRIAL, rng, event)
            faults = watch(model, run.effort, run.outputs)[0]
            results[joints, kind].append(named := is_named(kind, event, faults, model))
            if named and kind == 'payload' and faults[0].size:
                results[joints, 'mass'].append(faults[0].size)
            if named and kind == 'contact' and faults[0].link:
                results[joints, 'link'].append(faults[0].link == model.arm.links[event.link])
    results[joints, 'error'].append(results[RIVALS[0], 'error'][-1])


def share(marks):
    return f'{sum(marks)} of {len(marks)}'


def weighed(masses):
    return f'{len(masses)}, as {min(masses):.2f} to {max(masses):.2f}' if masses else '0'


def main(arms=3, trials=5):
    results, sizes = defaultdict(list), range(2, 8)
    for joints in sizes:
        for seed in range(arms):
            try_arm(joints, seed, trials, results)
    print_table(
        'Simulated arms: a push of 20 N, 1 kg, and a loss of 40 %',
        ['joints', 'worst NRMSE', 'contact', 'right link', 'payload', 'weighed', 'joint fault'],
        (
            [
                joints,
                f'{max(results[joints, "error"]):.3f}',
                *(share(results[joints, kind]) for kind in ('contact', 'link', 'payload')),
                weighed(results[joints, 'mass']),
                share(results[joints, 'joint']),
            ]
            for joints in sizes
        ),
    )
    rows = []
    for rival in RIVALS:
        delays = np.array(results[rival, 'delay'])
        error, found = np.mean(results[rival, 'error']), np.isfinite(delays)
        false = share(results[rival, 'false'])
        rows.append([rival, f'{error:.3f}', false, share(found), f'{np.median(delays[found]):.3f}'])
    header = ['', 'NRMSE', 'healthy runs with an alarm', 'pushes of 3 N found', 'median delay (s)']
    print_table('The external torque, beside momentum observers', header, rows)


if __name__ == '__main__':
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--arms', type=int, default=3, help='of each size')
    parser.add_argument('--trials', type=int, default=5, help='of each event, on each arm')
    main(**vars(parser.parse_args()))
