"""A Dask cluster on this machine."""

from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def local_client(workers):
    # Even with no dashboard, Dask serves on a fixed port, for which parallel tests would compete.
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, Client(cluster) as client:
        yield client
