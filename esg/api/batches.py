"""Running a job."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from esg.io.files import PathLike
from esg.scenarios.workers import open_workers

if TYPE_CHECKING:
    from esg.batch.comparison import Comparison


def run_batch(
    job: PathLike,
    *,
    out: PathLike | None = None,
    threads: int | None = None,
    cluster: str | None = None,
    log: Callable[[str], None] | None = None,
) -> "Comparison":
    """Run a job file. A case that fails raises nothing; look at `passed`."""
    from esg.batch.execution import run_job
    from esg.batch.job import Job

    checked = Job.read(job, out)
    with open_workers(threads, cluster) as workers:
        return run_job(checked, workers, log)
