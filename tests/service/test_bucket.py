import pytest
import xarray as xr

from tests.service.servers import Server
from tests.store.s3_server import BUCKET, s3_server
from tests.waiting import until
from trslds.store import size


@pytest.mark.slow
def test_with_a_bucket_the_home_holds_no_data_and_deletion_empties_it(tmp_path, trials, local_fit):
    bucket = f"s3://{BUCKET}/lab"
    with s3_server(), Server(tmp_path / "home", "--store", bucket) as server:
        dataset = server.client.upload(trials)
        job = server.finished(dataset)
        xr.testing.assert_identical(job.best.states(), local_fit.states())
        xr.testing.assert_identical(job.best.download(tmp_path / "copy").tree(), local_fit.tree())
        until(lambda: job.info().disk_bytes + dataset.disk_bytes == size(bucket))
        assert not {"datasets", "jobs"} & {path.name for path in server.home.iterdir()}
        job.delete()
        server.client.delete_dataset(dataset)
        assert size(bucket) == 0
