"""`python -m ddinv_ros` is the `ddinv` command."""

import sys

from ddinv_ros.cli.main import main

sys.exit(main())
