"""CSV files for the command line."""

import numpy as np


def write(path, u, y, rate=100.0, names=None):
    names = names or [
        f'{role}{i + 1}' for role, part in (('u', u), ('y', y)) for i in range(part.shape[1])
    ]
    table = np.column_stack([np.arange(len(y)) / rate, u, y])
    np.savetxt(
        path, table, fmt='%.17g', delimiter=',', header=','.join(['time', *names]), comments=''
    )
    return path


def read(path):
    """Return the rows below the header; NaN where a cell is empty."""
    return np.genfromtxt(path, delimiter=',', skip_header=1)
