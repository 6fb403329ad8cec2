"""The same jobs on Dask distributed. Images go out and results come back over its connections."""

import copy
import threading
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from picodec import PluginError, UsageError
from picodec.errors import describe
from picodec.registry import require
from picodec.system.threads import thread_count
from picodec_eval.run.jobs import Job
from picodec_eval.run.keys import result_key
from picodec_eval.run.makers import Maker
from picodec_eval.run.worker import Supervisor
from picodec_eval.store.records import Event, Failed

CONNECT_TIMEOUT_S, FIRST_WORKER_TIMEOUT_S = 15, 3600
_on_worker = threading.local()


class Cluster:
    def __init__(self, address: str, makers: Sequence[Maker], timeout_s: float) -> None:
        require("--scheduler", "dask", "distributed")
        import distributed

        try:
            self._client: Any = distributed.Client(  # type: ignore[no-untyped-call]
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise UsageError(
                f"cannot reach a Dask scheduler at {address}: {describe(error)}"
            ) from error
        self._timeout_s = timeout_s
        try:
            self._client.wait_for_workers(1, timeout=FIRST_WORKER_TIMEOUT_S)
            self._check_workers(makers)
        except BaseException:
            self.close()
            raise
        self.size = self._slots()

    def run(self, jobs: Iterable[Job]) -> Iterator[Event | None]:
        import distributed

        waiting, running = iter(jobs), dict[Any, Job]()
        while True:
            # Asked each time, because a batch system starts and stops workers as it likes.
            for job in islice(waiting, max(0, 2 * max(1, self._slots()) - len(running))):
                running[self._client.submit(_run_job, job, self._timeout_s, pure=False)] = job
            if not running:
                return
            with self._client.as_current():
                done = distributed.wait(list(running), return_when="FIRST_COMPLETED").done  # type: ignore[no-untyped-call]
            for future in done:
                job = running.pop(future)
                try:
                    events = future.result()
                except Exception as error:  # Dask has already tried other workers.
                    events = [Failed(job.digest, c.key, "", describe(error)) for c in job.cells]
                yield from events
                yield None

    def close(self) -> None:
        self._client.close()

    def _slots(self) -> int:
        return sum(self._client.nthreads().values())

    def _check_workers(self, makers: Sequence[Maker]) -> None:
        expected = [
            (maker, result_key(maker, maker.make())) for maker in makers if maker.registered
        ]
        answers = self._client.run(_find_problem, expected, on_error="return")
        problems = [
            f"worker {address}: {describe(answer) if isinstance(answer, Exception) else answer}"
            for address, answer in sorted(answers.items())
            if answer
        ]
        if problems:
            raise PluginError(f"{'; '.join(problems)}. Install the same packages on every worker")


def _find_problem(expected: list[tuple[Maker, str]]) -> str:
    for maker, key in expected:
        try:
            if result_key(maker, maker.make()) != key:
                return f"its {maker.name} has another version or model"
        except Exception as error:
            return describe(error)
    return ""


def _run_job(job: Job, timeout_s: float) -> list[Event]:
    """Runs in a child of the Dask worker, so that a crash or hang costs what it costs locally."""
    import distributed

    if getattr(_on_worker, "timeout_s", None) != timeout_s:
        if hasattr(_on_worker, "supervisor"):
            _on_worker.supervisor.close()
        threads = max(1, thread_count() // distributed.get_worker().state.nthreads)
        _on_worker.supervisor, _on_worker.timeout_s = Supervisor(threads, timeout_s), timeout_s
    return list(_on_worker.supervisor.run(copy.deepcopy(job)))
