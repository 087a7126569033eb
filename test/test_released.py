"""Programs that users wrote against earlier releases keep working, unchanged."""

import os
import subprocess
import sys
from pathlib import Path


def test_every_released_program_still_works(shared):
    programs = sorted(shared.parent.glob('released/*/program.py'))
    assert programs
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ['PATH']])
    for program in programs:
        subprocess.run([sys.executable, program], env={**os.environ, 'PATH': path}, check=True)
