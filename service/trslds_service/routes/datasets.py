"""Routes of data sets and examples."""

from typing import Annotated

from fastapi import Form, Path, Query, Response, UploadFile

from trslds.systems import SYSTEMS
from trslds_service.documents import DatasetInfo, Example, Page
from trslds_service.keeping.uploads import Upload
from trslds_service.problems import Problem
from trslds_service.routes.arguments import ExampleOptions, Paging, UploadForm
from trslds_service.routes.dependencies import TheService


def upload(
    form: Annotated[UploadForm, Form(media_type="multipart/form-data")], service: TheService, response: Response
) -> DatasetInfo:
    """Read a recording and keep it. Where a file can be read in several ways, the error names the field to add."""
    inputs = _upload(form.inputs_file) if form.inputs_file else None
    files = [_upload(each) for each in (form.file, *form.more_files)]
    return _created(service.datasets.add_upload(files, inputs, form.read_options()), response)


def _upload(file: UploadFile) -> Upload:
    return Upload(file.filename or "", file.file)


def _created(dataset: DatasetInfo, response: Response) -> DatasetInfo:
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


def list_datasets(paging: Annotated[Paging, Query()], service: TheService) -> Page[DatasetInfo]:
    return service.datasets.page(paging.limit, paging.cursor)


def get_dataset(dataset_id: str, service: TheService) -> DatasetInfo:
    return service.datasets.get(dataset_id)


def delete_dataset(dataset_id: str, service: TheService) -> None:
    """Free a data set's disk space. Its fits go on answering, but their jobs can no longer be resumed or extended."""
    service.datasets.delete(dataset_id)


def list_examples() -> Page[Example]:
    """The simulated systems."""
    examples = [Example.model_validate({"name": name} | system._asdict()) for name, system in SYSTEMS.items()]
    return Page(items=examples, next=None)


def add_example(
    name: Annotated[str, Path(json_schema_extra={"enum": list(SYSTEMS)})],
    service: TheService,
    response: Response,
    options: ExampleOptions = ExampleOptions(),  # noqa: B008
) -> DatasetInfo:
    """Simulate an example, and keep it as a data set."""
    if name not in SYSTEMS:
        raise Problem(404, f"there is no example {name!r}; choose from {', '.join(SYSTEMS)}", "name")
    return _created(service.datasets.add_example(name, options.seed, options.trials, options.steps), response)
