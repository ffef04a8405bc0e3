"""A long run on one and on two single-threaded Dask workers, and what a task costs the driver.

The workers are processes on loopback. The scheduler runs in this process, so its time counts as the
driver's. Dask's profiler is off and its monitors are slowed: on two cores they would take time from
the workers. Two threads of one process show what the machine's second core can give at best.
"""

import pickle
import time

import dask
import numpy as np
from distributed import Client, LocalCluster
from measuring import argument_parser

import gpuvol as gv
from gpuvol.runtime.executor.dask import DaskTransport
from gpuvol.runtime.executor.worker import TASK_SECONDS

QUIET_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}


class Traffic:
    """Records the pickled size of each task's arguments and of its answer."""

    def __init__(self):
        self.sent, self.returned = [], []
        run = DaskTransport._run

        async def recording(link, deliveries, arguments):
            answer = await run(link, deliveries, arguments)
            self.sent.append(len(pickle.dumps(arguments)))
            self.returned.append(len(pickle.dumps(answer)))
            return answer

        DaskTransport._run = recording


def on_cluster(workers, bodies, eps, backend, traffic):
    """Return the estimate, the driver's CPU seconds for the run, and those for a second of rest."""
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(QUIET_DASK),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
        ) as cluster,
        Client(cluster) as client,
    ):
        options = {"backend": backend, "executor": client, "rng": 0, "progress": False}
        gv.union_volume(bodies, eps=eps, time_limit=2, **options)  # workers import gpuvol
        time.sleep(1)
        started = time.process_time()
        time.sleep(2)
        resting = (time.process_time() - started) / 2
        traffic.sent.clear()
        traffic.returned.clear()
        started = time.process_time()
        estimate = gv.union_volume(bodies, eps=eps, **options)
        return estimate, time.process_time() - started, resting


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--seconds", type=float, default=12, help="about how long one worker takes")
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    bodies = gv.Balls(rng.random((2000, 10)), rng.uniform(0.6, 0.8, 2000))
    alone = {"backend": arguments.backend, "threads": 1, "rng": 0, "progress": False}
    eps = 0.01
    while (probe := gv.union_volume(bodies, eps=eps, **alone)).seconds < arguments.seconds / 40:
        eps /= 2
    eps = float(f"{eps * (probe.seconds / arguments.seconds) ** 0.5:.2g}")
    local = gv.union_volume(bodies, eps=eps, **alone)
    paired = gv.union_volume(bodies, eps=eps, **{**alone, "threads": 2})

    print(
        f"2,000 balls in 10 dimensions, ε = {eps:g}: {local.trials:,} trials on {local.backend}. "
        f"The bodies are {len(pickle.dumps(bodies)) / 1e3:,.0f} kB.\n\n"
        "| workers | time | speed-up | same bits | tasks | "
        "driver's CPU a task | of which at rest | bytes out, back a task | workers it can feed |\n"
        f"{'|---' * 9}|\n"
        f"| none, one thread | {local.seconds:.1f} s |{' |' * 7}\n"
        f"| none, two threads | {paired.seconds:.1f} s | {local.seconds / paired.seconds:.2f} |"
        f"{' |' * 6}"
    )
    traffic, seconds = Traffic(), {}
    for workers in (1, 2):
        estimate, busy, resting = on_cluster(workers, bodies, eps, arguments.backend, traffic)
        seconds[workers], tasks = estimate.seconds, len(traffic.sent)
        same = (estimate.log_volume, estimate.trials) == (local.log_volume, local.trials)
        print(
            f"| {workers} | {estimate.seconds:.1f} s | {seconds[1] / estimate.seconds:.2f} | "
            f"{'yes' if same else 'NO'} | {tasks} | {1e3 * busy / tasks:.1f} ms | "
            f"{1e3 * resting * estimate.seconds / tasks:.1f} ms | "
            f"{np.mean(traffic.sent):,.0f}, {np.mean(traffic.returned):,.0f} | "
            f"{TASK_SECONDS * tasks / busy:.0f} |"
        )


if __name__ == "__main__":
    main()
