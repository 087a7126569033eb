"""Run the benchmarks that are named on the command line, or all of them."""

import os
import sys
from importlib import import_module

from ddinv_ros.ros.loopback import confine_to_loopback

NAMES = (
    'field',
    'accuracy',
    'faults',
    'flaws',
    'arms',
    'arm_node',
    'speed',
    'wide',
    'reading',
    'node',
    'soak',
)

confine_to_loopback()
os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')
if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f'there is no benchmark {", ".join(unknown)}: choose from {", ".join(NAMES)}')
for name in sys.argv[1:] or NAMES:
    import_module(f'benchmarks.{name}').main()
