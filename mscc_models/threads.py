"""A setting of OpenMP that keeps torch fast on a CPU that other programs are using too.

torch shares each operation among OpenMP threads. By default, a thread that has done its part spins
for some milliseconds, in case more work comes. Beside other busy programs, the spinning thread
holds the very core that the remaining thread is waiting for. Each of a training step's thousands of
small operations then costs a time slice of the scheduler, and training can slow tenfold.
"""

import os

# The first variable is the standard's. GNU OpenMP, which torch uses on Linux, lets the second
# override it: some microseconds of spinning keep an idle machine at its full speed.
_WAIT_SETTINGS = {"OMP_WAIT_POLICY": "PASSIVE", "GOMP_SPINCOUNT": "1000"}


def let_waiting_threads_sleep() -> None:
    """Make OpenMP's threads sleep while they wait, unless the user has set a policy.

    OpenMP reads its settings when torch is imported, so a later call has no effect on this process.
    """
    if not _WAIT_SETTINGS.keys() & os.environ.keys():
        os.environ.update(_WAIT_SETTINGS)
