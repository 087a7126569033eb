"""Real robots: finds and false alarms, what teaching costs, and the smallest detectable faults."""

import json
import os
import runpy
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import print_table
from test.helpers.scenarios import quiet_fit, watch, with_fault
from test.helpers.shared import DATA_SETS, SHARED

SCORING = runpy.run_path(SHARED.parent / 'field_score.py')
SCORE_HEADER = ['faults', 'found', 'named', 'delay (s)', 'false alarms', 'healthy minutes']
SCORE_HEADER += ['false alarms an hour', 'healthy runs that end in "cannot tell"']
WITHOUT_FAULTS = ('turtlebot3', 'cd_arm', 'mirror', 'emps')


def score_row(results):
    """Return the cells under `SCORE_HEADER` for these results of the scoring script together."""
    total = SCORING['totals'](results)
    delays = [d for one in results for tally in one['faults'].values() for d in tally['delays']]
    false, untold, runs = (
        sum(one[key] for one in results) for key in ('false', 'cannot_tell', 'healthy')
    )
    return [
        *(total[key] for key in ('cases', 'found', 'named')),
        f'{statistics.median(delays):.2f}' if delays else '-',
        total['false'],
        f'{60 * total["hours"]:.0f}',
        f'{false / total["hours"]:.1f}',
        f'{untold} of {runs}',
    ]


def teaching_rows():
    """Teach the warthog's model each sand run in turn, and score it on all the other runs."""
    folder, ddinv = SHARED / 'warthog', SCORING['ddinv']
    cases = json.loads((folder / 'cases.json').read_text())
    sand, names = [n for n in cases['healthy'] if 'sand' in n], SCORING['recordings'](cases)
    with tempfile.TemporaryDirectory() as scratch:
        first, taught = Path(scratch) / 'first.npz', Path(scratch) / 'taught.npz'
        channels = ['-u', *cases['inputs'], '-y', *cases['outputs']]
        ddinv('fit', *(folder / name for name in cases['train']), *channels, '-o', first)
        for run in [None, *sand]:
            if run:
                ddinv('fit', '--extend', first, folder / run, '-o', taught)
            paths = (folder / name for name in names)
            replays = ddinv('replay', taught if run else first, *paths)['recordings']
            replays = dict(zip(names, replays, strict=True))
            total = SCORING['totals']([SCORING['judge'](cases, replays, 1)])
            yield [
                f'sand run {sand.index(run) + 1}' if run else 'nothing',
                *(len(replays[name]['faults']) for name in sand),
                *(total[key] for key in ('false', 'found', 'named')),
            ]


def detectable_rows(name):
    """Put each smallest detectable fault into the set's test file."""
    data = DATA_SETS[name]
    model, ((u,), (y,)) = quiet_fit(*data.load('train*.csv')), data.load('test.csv')
    detectable, onset = model.calibration.detectable, len(u) // 4
    false_alarms = len(watch(model, u, y)[0])

    def delay(kind, channel, size):
        told = with_fault(u, kind, channel, size, slice(onset, None))
        return next(
            (int(f.start) - onset for f in watch(model, told, y)[0] if f.start >= onset), '-'
        )

    for index, channel in enumerate(model.inputs):
        bias, loss = detectable.bias[index], detectable.loss[index]
        yield [
            f'{name} {channel}',
            false_alarms,
            f'{bias / model.training.input_spread[index]:.2f}',
            int(detectable.bias_samples[index]),
            f'{delay("bias", index, -bias)}, {delay("bias", index, bias)}',
            f'{loss:.0%}',
            int(detectable.loss_samples[index]),
            delay('loss_of_effectiveness', index, loss),
        ]


def main():
    os.environ['PATH'] = os.pathsep.join([str(Path(sys.executable).parent), os.environ['PATH']])
    folders = sorted(cases.parent for cases in SHARED.glob('*/cases.json'))
    results = {folder.name: SCORING['score'](folder, together=True) for folder in folders}
    rows = [[name, *score_row([result])] for name, result in results.items()]
    rows.append(['all', *score_row([*results.values()])])
    print_table('Real robots', ['set', *SCORE_HEADER], rows)
    print('', *(SCORING['line'](*pair) for pair in results.items()), sep='\n')

    header = ['taught', 'alarms on sand run 1', 'on sand run 2', 'false alarms', 'found', 'named']
    print_table('Teaching', header, teaching_rows())
    header = ['input', 'false alarms', 'bias', 'within', 'found after']
    header += ['loss', 'within', 'found after']
    rows = [row for name in WITHOUT_FAULTS for row in detectable_rows(name)]
    print_table('Smallest detectable faults', header, rows)
