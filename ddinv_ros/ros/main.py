"""The `ddinv_node` executable."""

from __future__ import annotations

import gc
import os
import signal
import sys

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.remedies import check_scipy, explain_failure

NO_ROS = (
    'ROS 2 was not found ({}): source your ROS install, or run `pip install ".[ros]"` in the clone'
)


def main() -> int:
    """Run the node until it is interrupted. Returns 2 if it cannot start."""
    # BLAS reads these when numpy loads. Its idle threads would spin between messages.
    for variable in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ[variable] = '1'
    try:
        check_scipy()
        from ddinv_ros.ros.node import DdinvNode
        from ddinv_ros.ros.runtime import running_ros, spin

        with running_ros(sys.argv):
            node = DdinvNode()
            gc.freeze()  # Scanning everything that was imported would stall a message.
            try:
                spin(node, events_executor=node.get_parameter('events_executor').value)
            finally:
                # Under `ros2 launch`, Ctrl-C arrives twice: from the terminal and from launch.
                signal.signal(signal.SIGINT, signal.SIG_IGN)
                node.close()
    except KeyboardInterrupt:
        pass
    except Exception as error:
        print(f'ddinv_node: {_explained(error)}', file=sys.stderr)
        return 2
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name not in ('numpy', 'scipy'):
        return NO_ROS.format(error)
    return str(error) if isinstance(error, DdinvError) else explain_failure(error)


if __name__ == '__main__':
    sys.exit(main())
