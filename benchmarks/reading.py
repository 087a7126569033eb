"""Large recordings: choosing channels beside a camera, and replaying a long bag and table."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.speed import fastest, peak_mebibytes
from benchmarks.tables import print_table
from test.helpers import fleet, tables
from test.helpers.messages import header, message, twist, write_bag

SECONDS, FRAME_RATE, WIDTH, HEIGHT = 60, 20, 640, 480
ROVER_RATE, ROVER_SECONDS = 200, 1800
TABLE_ROWS = (60_000, 600_000)
# A process of its own, so that it pays for its start as `ddinv` does.
READ = """
import pathlib, sys
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""


def ddinv(*words):
    command = [sys.executable, '-m', 'ddinv_ros', *map(str, words)]
    return subprocess.run(command, capture_output=True, check=True, text=True).stdout


def camera_rows(folder):
    image = message('sensor_msgs/Image', width=WIDTH, height=HEIGHT, encoding='rgb8')
    image.data = np.random.default_rng(0).integers(0, 32, 3 * WIDTH * HEIGHT, np.uint8)
    frames = [(k / FRAME_RATE, '/camera/image_raw', image) for k in range(SECONDS * FRAME_RATE)]
    robot = fleet.rover_with_decoys(fleet.Drive(seconds=SECONDS))
    plain, model = write_bag(folder / 'plain', robot), folder / 'model.npz'
    for storage, compression in (('MCAP', None), ('MCAP', 'STORAGE'), ('SQLITE3', None)):
        with tempfile.TemporaryDirectory() as scratch:
            bag = write_bag(Path(scratch, 'bag'), robot + frames, storage, compression=compression)

            reading, fitting, without = fastest(
                lambda bag=bag: subprocess.run([sys.executable, '-c', READ, bag], check=True),
                lambda bag=bag: ddinv('fit', bag, '-o', model),
                lambda: ddinv('fit', plain, '-o', model),
                repeat=2,
            )
        name = storage.lower() + ', zstd' * bool(compression)
        yield name, *(f'{s:.1f}' for s in (reading, fitting, without)), f'{fitting / reading:.1f}'


def rover_bag(path, seconds, jitter):
    """Write a Twist and a JointState at 200 Hz, which are received up to `jitter` seconds late."""
    rng, count = np.random.default_rng(seconds), seconds * ROVER_RATE
    commands = np.repeat(rng.uniform(-1, 1, (count // 40, 2)), 40, axis=0)
    speeds = lfilter([0, 0.05], [1, -0.95], commands @ [[3, 3], [-1, 1]], axis=0)
    speeds += rng.normal(0, 0.003, speeds.shape)
    rows = []
    for k, late in enumerate(rng.uniform(0, jitter, (count, 2)) + np.array([3e-4, 6e-4])):
        time = k / ROVER_RATE
        state = {'header': header(time), 'name': fleet.WHEELS, 'velocity': speeds[k]}
        rows += [
            (time + late[0], '/joint_states', message('sensor_msgs/JointState', **state)),
            (time + late[1], '/cmd_vel', message('geometry_msgs/Twist', **twist(*commands[k]))),
        ]
    return write_bag(path, rows)


def rover_rows(folder):
    for jitter in (0, 5e-4):
        model = folder / 'rover.npz'
        ddinv('fit', rover_bag(folder / f'short {jitter}', 40, jitter), '-o', model)
        bag = rover_bag(folder / f'long {jitter}', ROVER_SECONDS, jitter)
        reading, replaying = fastest(
            partial(subprocess.run, [sys.executable, '-c', READ, bag], check=True),
            partial(ddinv, 'replay', model, bag),
            repeat=3,
        )
        yield 1e3 * jitter, f'{reading:.1f}', f'{replaying:.1f}', f'{replaying / reading:.2f}'


def table_rows(folder):
    model, table = folder / 'model.npz', folder / 'table.csv'

    def record(rows):
        drive = fleet.Drive(seed=rows, seconds=rows // fleet.RATE)
        tables.write(table, drive.commands, drive.noisy(drive.motion), fleet.RATE)

    record(5000)
    ddinv('fit', table, '-o', model)
    for rows in TABLE_ROWS:
        record(rows)
        yield rows, f'{peak_mebibytes("replay", model, table, "--report", folder / "a.html"):.0f}'


def main():
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            'Fitting a bag with 1.1 GB of images, with no channel given',
            [
                'storage',
                'rosbags reads it (s)',
                '`fit` (s)',
                '`fit` without the camera (s)',
                'ratio',
            ],
            camera_rows(Path(scratch)),
        )
        print_table(
            'Replaying half an hour of Twist and JointState messages at 200 Hz',
            ['jitter (ms)', 'rosbags reads it (s)', '`replay` (s)', 'ratio'],
            rover_rows(Path(scratch)),
        )
        print_table('Replaying a table with a report', ['rows', 'MiB'], table_rows(Path(scratch)))
