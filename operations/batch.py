"""batch: run one operation over many files, here or on a Dask cluster."""

from __future__ import annotations

import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from .._installation import version
from ..core.engine.jobs import Job
from ..core.engine.options import INPUT_KINDS, OUTPUT_KINDS, Kind, Option, build, declared, option
from ..core.errors import Cancelled, ScanMendError
from ..rasters.source import absolute
from ..rasters.writing import FORMATS
from .plumbing.cluster import POLL_SECONDS, ClusterOptions, connected
from .plumbing.declaration import Operation, Report
from .plumbing.reading.patterns import matching
from .plumbing.reporting.plain import plain
from .plumbing.reporting.summaries import condensed
from .plumbing.workspace import output_names

_STOP_SECONDS = 10  # to wait for cancelled workers; a live one answers within a second, and a dead one never

Task = dict[str, Any]  # the options of one run


@dataclass(frozen=True)
class BatchOptions(ClusterOptions):
    input: tuple[str, ...] = option(
        Kind.RASTERS, "Inputs", "Files, or patterns such as 'scenes/*.tif'.", positional=True
    )
    output: str = option(
        Kind.NEW_FOLDER, "Folder", "The folder for the outputs, named after the inputs.", positional=True
    )
    extension: str = option(
        Kind.CHOICE,
        "Extension",
        "The outputs' format.",
        "tif",
        choices=tuple(each[1:] for each in FORMATS),
        advanced=True,
    )
    overwrite: bool = option(Kind.FLAG, "Overwrite", "Redo files whose output exists. By default they are skipped.")


@dataclass(frozen=True)
class Batch:
    operations: Mapping[str, Operation]
    title = "Run one operation over many files"
    help = (
        "Runs one operation over many files, with the same options. It skips finished outputs, so it can be resumed, "
        "and carries on past a bad file. Options that name further outputs name folders here."
    )

    def options_for(self, operation: Operation) -> list[Option]:
        own = declared(BatchOptions)
        return [*own.values(), *(each for name, each in operation.options.items() if name not in own)]

    def run(self, values: Mapping[str, Any], job: Job) -> Report:
        values, own = dict(values), declared(BatchOptions)
        name = str(values.pop("operation")).replace("-", "_")
        if name not in self.operations:
            raise ScanMendError(f"batch cannot run {name!r}; choose one of {', '.join(self.operations)}.")
        options = build(BatchOptions, {key: values.pop(key) for key in own.keys() & values.keys()})
        try:
            tasks = _tasks(self.operations[name], options, values)
        except OSError as error:
            raise ScanMendError(f"{error.filename} cannot be made ({error.strerror}); choose another folder.") from None
        files = [{"input": plain(task["input"]), "output": task["output"], "status": "skipped"} for task in tasks]
        due = {
            index: task
            for index, task in enumerate(tasks)
            if options.overwrite or not _finished(self.operations[name], task)
        }
        results = _on_cluster(name, due, options, job) if options.scheduler else _locally(name, due, job)
        try:
            for done, (index, result) in enumerate(results, 1):
                files[index] |= plain(result)
                job.tell(f"[{done}/{len(due)}] {files[index]['input']}: {result.get('error', 'done')}")
                job.progress(done / len(due))
        except Cancelled:
            raise Cancelled("Cancelled; the files that were finished are kept, so run it again to resume.") from None
        counts = {status: sum(each["status"] == status for each in files) for status in ("done", "skipped", "failed")}
        failures = [f"Failed: {each['input']}: {each['error']}" for each in files if each["status"] == "failed"]
        summary = condensed(failures)
        summary.append(
            f"{counts['done']} done, {counts['skipped']} skipped as already finished, {counts['failed']} failed."
        )
        return {
            "operation": "batch",
            "version": version(),
            **counts,
            "files": files,
            "summary": summary,
            "warnings": [],
        }

    def as_function(self) -> Callable[..., Report]:
        def batch(
            operation: str, input: Any, output: Any, *, progress: Any = None, cancelled: Any = None, **options: Any
        ) -> Report:
            job = Job(progress or Job.progress, cancelled or Job.cancelled)
            return self.run({"operation": operation, "input": input, "output": output, **options}, job)

        batch.__doc__ = (
            self.help + "\n\n" + "\n".join(f"{name}: {each.help}" for name, each in declared(BatchOptions).items())
        )
        return batch


def _tasks(operation: Operation, options: BatchOptions, values: Mapping[str, Any]) -> list[Task]:
    """Paths are made absolute, because workers have working folders of their own."""
    # A wrong option fails once, not for every file.
    checked = build(operation.options_type, {**values, "input": "-", "output": "-"})
    inputs = [_absolute(path) for each in options.input for path in matching(each)]
    shared: Task = {}
    outputs = {"output": options.output}
    for name in values:
        kind, value = operation.options[name].kind, getattr(checked, name)
        if kind in OUTPUT_KINDS and value:
            outputs[name] = value
        elif kind in INPUT_KINDS and value:
            shared[name] = [*map(_absolute, value)] if kind is Kind.RASTERS else _absolute(value)
        else:
            shared[name] = value
    tasks = [{**shared, "input": path} for path in inputs]
    for name, folder in outputs.items():
        Path(folder).mkdir(parents=True, exist_ok=True)
        ending = f"{'' if name == 'output' else f'_{name}'}.{operation.options[name].extension or options.extension}"
        for task, target in zip(tasks, output_names(inputs, Path(folder).resolve(), ending)):
            task[name] = str(target)
    for path in {task["output"] for task in tasks} & set(inputs):
        raise ScanMendError(f"{path} is an input, and inputs are never overwritten; choose another folder.")
    return tasks


def _absolute(path: str) -> str:
    return str(Path(path).parent.resolve() / Path(path).name) if os.path.exists(path) else absolute(path)  # noqa: PTH110 (any text may come)


def _finished(operation: Operation, task: Task) -> bool:
    """Outputs appear whole or not at all, so one that exists is finished."""
    return all(
        Path(path).exists() for name, path in task.items() if operation.options[name].kind in OUTPUT_KINDS and path
    )


def run_task(name: str, task: Task, job: Job | None = None) -> Report:
    try:
        report = import_module(__package__).OPERATIONS[name].run(task, job)
    except Cancelled:
        raise
    except Exception as error:  # one file must not end the night's work, whatever is wrong with it
        return {"status": "failed", "error": str(error) if isinstance(error, ScanMendError) else repr(error)}
    return {"status": "done", "report": report}


def _locally(name: str, tasks: Mapping[int, Task], job: Job) -> Iterator[tuple[int, Report]]:
    """One file at a time: each run already uses every core."""
    for done, (index, task) in enumerate(tasks.items()):
        job.check()
        yield index, run_task(name, task, job.part(done / len(tasks), (done + 1) / len(tasks)))


def _on_cluster(name: str, tasks: Mapping[int, Task], options: BatchOptions, job: Job) -> Iterator[tuple[int, Report]]:
    with connected(options.scheduler or "", job) as cluster, _permit(Path(options.output).resolve()) as permit:
        # Dask runs one task on each of a worker's threads, and gives a lost worker's tasks to another.
        pending = {
            index: cluster.client.submit(_run_permitted, name, {"threads": 1, **task}, permit, pure=False)
            for index, task in tasks.items()
        }
        while pending:
            cluster.pause()
            for index in [index for index, future in pending.items() if future.done()]:
                try:
                    yield index, pending.pop(index).result()
                except Exception as error:
                    cluster.look()
                    yield index, {"status": "failed", "error": f"The cluster could not run it ({error!r})."}


@contextmanager
def _permit(folder: Path) -> Iterator[Path]:
    """A hidden folder that lets workers run while it exists. Dask itself cannot stop a task that has begun.

    Each run keeps a file in it. If the batch ends early it waits for those to go, so no output appears afterwards.
    """
    permit = folder / f".batch-{uuid.uuid4().hex}"
    withdrawn = permit.with_suffix(".withdrawn")
    permit.mkdir()
    try:
        yield permit
    except BaseException:
        permit.rename(withdrawn)
        deadline = time.monotonic() + _STOP_SECONDS
        while any(withdrawn.iterdir()) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        raise
    finally:
        for each in (permit, withdrawn):
            shutil.rmtree(each, ignore_errors=True)


def _run_permitted(name: str, task: Task, permit: Path) -> Report:
    marker = uuid.uuid4().hex
    try:
        (permit / marker).touch()
        return run_task(name, task, Job(cancelled=lambda: not permit.exists()))
    except FileNotFoundError:
        return {"status": "failed", "error": f"The worker does not see {permit.parent}; put it on shared storage."}
    finally:
        for folder in (permit, permit.with_suffix(".withdrawn")):
            (folder / marker).unlink(missing_ok=True)
