"""Connects to a cluster of dask.distributed, which does all the scheduling and retrying.

Dask is an optional dependency, so it is imported only when a cluster is asked for.
"""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, contextmanager
from typing import Any

from esg.errors import InputError
from esg.version import __version__

# Both waits are judgements: a wrong address should fail soon, and workers take a while to start.
CONNECT_SECONDS = 5
WORKER_SECONDS = 60


@contextmanager
def connect(address: str, processes: int) -> Iterator[tuple[Executor, int]]:
    """Give an executor on the cluster at an address, and its number of threads.

    The address "local" starts a cluster of so many `processes`, which listens on loopback only.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--cluster needs Dask; install this package with its extra, as in "
            "pip install '.[cluster]'"
        ) from None
    with ExitStack() as stack:
        # Dask logs a traceback for each retry; what goes wrong is raised, and named once.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        target: Any = address
        if address == "local":
            target = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=processes,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    scheduler_port=0,
                    dashboard_address=None,
                    # Without a dashboard there is still a health page, by default on all hosts.
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    worker_dashboard_address="127.0.0.1:0",
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}); check the address, "
                "or use --cluster local"
            ) from None
        stack.enter_context(client)
        _check_workers(client, address)
        try:
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except (distributed.KilledWorker, CancelledError) as error:
            cause = str(error) or "the connection was lost"
            raise OSError(f"the cluster at {address} could not finish: {cause}") from None


def _check_workers(client: Any, address: str) -> None:
    """Refuse a cluster without workers, or with one that has another version of esg."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"the scheduler at {address} has no workers; start some") from None

    def version() -> str:  # nested, so that it travels whole to a worker without esg
        try:
            from esg.version import __version__ as installed
        except ImportError:
            return "none"
        return installed

    for worker, installed in client.run(version, on_error="ignore").items():
        if installed != __version__:
            raise InputError(
                f"the worker {worker} has esg version {installed}, and this machine {__version__}; "
                "install the same one everywhere"
            )
