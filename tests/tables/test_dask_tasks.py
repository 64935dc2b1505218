import functools
import json
import os
import socket
import subprocess
import sys
import threading

import made_up
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

from gpenkf_nb.errors import InputError
from gpenkf_nb.sales.batches import cut_batches
from gpenkf_nb.tables import dask_tasks


def test_tasks_use_the_threads_given_and_come_back_in_order():
    pair = threading.Barrier(2, timeout=30)

    def work(number):
        pair.wait()
        return number, threading.get_ident()

    with dask_tasks.task_runner(2) as run:
        numbers, threads = zip(
            *run("", [functools.partial(work, n) for n in range(20)]), strict=True
        )
    assert numbers == tuple(range(20))
    assert len(set(threads)) == 2


def test_a_missing_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(dask_tasks, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=address), dask_tasks.task_runner(1, address):
            pass


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and its two worker processes."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=0, scheduler_port=0, **options) as scheduler:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command, cwd=tmp_path.parent) for _ in range(2)]
        try:
            yield scheduler.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_result(cluster, build, places, small_pieces):
    address, workers = cluster

    class DieMidway(WorkerPlugin):
        victim, finished = workers[0].pid, 0

        def transition(self, key, start, finish, **_):
            self.finished += finish == "memory"
            if os.getpid() == self.victim and self.finished == 5:
                os.kill(self.victim, 9)

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        client.register_plugin(DieMidway())
    small_pieces(range_bytes=5000, bucket_rows=256)
    rows = made_up.sales(1500, places)
    update = [[*row[:15], "CD"[n % 2]] for n, row in enumerate(made_up.sales(99, places, seed=1))]
    outcomes = []
    for name, scheduler in (("local", None), ("cluster", address)):
        built = build(rows, update, out=name, scheduler=scheduler)
        unset = dict.fromkeys(["property_types", "bounds", "size", "count", "seed"])
        out = built.folder / "batches"
        cut_batches(
            built.folder / "table", out, period="month", threads=1, scheduler=scheduler, **unset
        )
        outcomes.append((built, json.loads((out / "manifest.json").read_text())))
    (local, local_manifest), (remote, remote_manifest) = outcomes
    assert [worker.poll() for worker in workers] == [-9, None]
    assert (remote.summary, remote_manifest) == (local.summary, local_manifest)
    pd.testing.assert_frame_equal(remote.sales, local.sales)
