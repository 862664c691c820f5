"""Sending a recording: a file as it is, and anything else as an .npz."""

import os
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from trslds.annotations.matching import Named, by_name
from trslds.errors import InputError
from trslds.readers import ReadOptions
from trslds.trials import Trials
from trslds_service.client.connection import Connection
from trslds_service.documents import DatasetInfo

FilePath = str | os.PathLike[str]


def upload_file(connection: Connection, path: FilePath, inputs: FilePath | None, options: ReadOptions) -> DatasetInfo:
    with ExitStack() as opened:
        files = {}
        for field, given in (("file", path), ("inputs_file", inputs)):
            if given is not None:
                try:
                    files[field] = Path(given).name, opened.enter_context(Path(given).expanduser().open("rb"))
                except OSError as error:
                    raise InputError(f"{given}: cannot be opened ({error.strerror})", field) from error
        fields = options.model_dump(mode="json", exclude_defaults=True)
        return DatasetInfo.model_validate_json(connection.upload(files, fields).content)


def upload_trials(connection: Connection, trials: Trials, name: str = "arrays") -> DatasetInfo:
    # The trials lie end to end, since padding them to the longest could take far more memory than they do.
    arrays: dict[str, Any] = {"y": trials.values, "lengths": trials.lengths}
    arrays["channel_names"] = np.array(trials.channel_names)
    fields: dict[str, Any] = {"axes": "time,channel", "kind": "samples"}
    arrays |= {"origins": trials.origins, "start_times": trials.start_times}
    fields["values"] = "counts" if trials.counts else "measurements"
    fields["ids"] = "unmatched" if trials.numbered else "matched"
    if trials.n_inputs:
        arrays |= {"inputs": trials.input_values, "input_names": np.array(trials.input_names)}
        fields["inputs_axes"] = fields["axes"]
    if trials.bin_width is not None:
        arrays["bin_width"] = trials.bin_width
    keys = by_name(trials.annotations)
    for at, data in enumerate(keys.values()):
        if isinstance(data, Named):
            arrays[f"annotation{at}_names"], data = np.array(list(data.names.values())), data.data
        arrays[f"annotation{at}"] = data.astype(np.float64)
    if keys:
        arrays["annotation_keys"] = np.array(list(keys))
        fields["annotations"] = [f"annotation{at}" for at in range(len(keys))]
    with TemporaryFile() as file:
        np.savez(file, **arrays)
        file.seek(0)
        return DatasetInfo.model_validate_json(connection.upload({"file": (f"{name}.npz", file)}, fields).content)
