"""Write the job database of the current format beside this file: python -m tests.service.formats.write_database"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.service.servers import NAMES, OPTIONS, Server, drawn, npz, recording
from tests.waiting import until
from trslds_service.keeping.database import FORMAT_VERSION

if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        with Server(Path(folder, "home")) as server:
            dataset = server.upload(npz(y=recording()), channel_names=NAMES).json()["id"]
            server.finished(dataset, idempotency_key="kept")
            server.finished(dataset, leaves=[1, 2], horizon=5)
            job = server.client.submit(dataset, **OPTIONS | {"draws": 100_000})
            drawn(job)
            job.cancel()
            until(lambda: job.info().ended and all(each.disk_bytes for each in server.client.jobs()))
        shutil.copy(server.home / "jobs.sqlite", Path(__file__).with_name(f"jobs-v{FORMAT_VERSION}.sqlite"))
