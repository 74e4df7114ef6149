"""Runs chunks on a Dask cluster. Workers need cda-lab, but no shared disk."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

from cda.errors import InputError
from cda.experiments.runner.schedule import Schedule
from cda.experiments.runner.work import Chunk, Work, run_packed

CONNECT_SECONDS = 10


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address or a cluster object. A client is used as it is, and left open."""
    if hasattr(scheduler, "submit"):  # a client
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str) or ":" not in address:
        raise InputError(
            f"The scheduler must be an address such as tcp://HOST:8786, but is {scheduler!r}."
        )
    try:
        import distributed
    except ImportError:
        raise InputError('A cluster needs Dask: pip install "dask[distributed]".') from None
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check that it is running, "
            "and the address that it printed."
        ) from error
    with contextlib.closing(client):
        yield client


def run_on_cluster(
    work: Work, schedule: Schedule, client: Any, note: Callable[[str], None]
) -> Generator[Chunk, None, None]:
    """Keep two chunks in hand for each thread. Dask reruns those of a worker that dies."""
    import distributed

    work.pack()
    spans, running, waiting, patience = schedule.spans(), set[Any](), False, 2
    try:
        while schedule.left:
            threads = sum(client.nthreads().values())
            if not threads and not waiting:
                note(
                    "The Dask scheduler has no workers. Waiting for some: start them with "
                    f"`dask worker {client.scheduler.address}`, or stop with Ctrl-C."
                )
            schedule.workers, waiting = max(1, threads), not threads
            for span in itertools.islice(spans, max(0, 2 * schedule.workers - len(running))):
                running.add(client.submit(run_packed, work.packed(span), span, pure=False))
            with client.as_current(), contextlib.suppress(TimeoutError):
                distributed.wait(running, timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                try:
                    result = future.result(timeout=patience)
                except TimeoutError:  # its worker has left with it, or the network is slow
                    patience *= 2
                    break
                running.remove(future)
                if isinstance(result, range):
                    packed = work.packed(result, whole=True)
                    running.add(client.submit(run_packed, packed, result, pure=False))
                else:
                    yield result
    except distributed.KilledWorker as error:
        raise InputError(
            "Several workers died on the same runs. Give them more memory, or look in their logs."
        ) from error
    except ImportError as error:
        raise InputError(f"Install the same packages on the cluster as here: {error}.") from error
    except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
        raise InputError(f"The connection to the Dask scheduler was lost: {error}") from error
    finally:
        for future in running:
            future.release()
