"""Large recordings: choosing channels beside a camera, and replaying a long table."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.speed import fastest, peak_mebibytes
from benchmarks.tables import print_table
from test.helpers import fleet, tables
from test.helpers.messages import message, write_bag

SECONDS, FRAME_RATE, WIDTH, HEIGHT = 60, 20, 640, 480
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
        print_table('Replaying a table with a report', ['rows', 'MiB'], table_rows(Path(scratch)))
