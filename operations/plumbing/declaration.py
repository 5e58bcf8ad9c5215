"""What an operation is: declared options in, files and a report out."""

from __future__ import annotations

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..._installation import version
from ...core.engine.jobs import Job, default_threads
from ...core.engine.options import OUTPUT_KINDS, Kind, Option, build, declared, option
from ...core.errors import ScanMendError
from ...core.numerics.blas import single_threaded_blas
from ...core.stats.draws import NOT_THE_BEST
from .reading.patterns import with_patterns_expanded
from .reporting.plain import plain
from .reporting.report import Report
from .reporting.run_page import RunPageOptions, write_run_page
from .workspace import Workspace

GROUPS = MAIN, PUBLISHED, PREPARE, ASSESS = "Mend", "Published methods", "Prepare", "Test and compare"


@dataclass(frozen=True)
class RunOptions:
    report: str | None = option(
        Kind.NEW_FILE, "Report", "Also write the report to this JSON file.", extension="json", advanced=True
    )
    threads: int = option(Kind.INTEGER, "Threads", "0 uses all cores.", 0, minimum=0, maximum=256, advanced=True)


@dataclass(frozen=True)
class Operation:
    name: str
    title: str
    group: str
    help: str
    tags: tuple[str, ...]
    options_type: type[RunOptions]
    work: Callable[[Any, Workspace], Report]
    results: Mapping[str, str] = field(default_factory=dict)  # numbers in the report that a model can use, and labels
    offered: Mapping[str, Option] | None = None  # for a variant, the options that it shows

    @property
    def command(self) -> str:
        return self.name.replace("_", "-")

    @property
    def options(self) -> Mapping[str, Option]:
        """Inputs first and rare options last."""
        options = self.offered or declared(self.options_type)
        return dict(sorted(options.items(), key=lambda item: (not item[1].positional, item[1].advanced)))

    def run(self, values: Mapping[str, Any], job: Job | None = None) -> Report:
        options = with_patterns_expanded(build(self.options_type, values))
        job = replace(job or Job(), threads=options.threads or default_threads())
        try:
            with single_threaded_blas(), Workspace(job) as workspace:
                workspace.record = self._record(options)
                report_file = workspace.file(options.report) if options.report else None
                page = workspace.file(options.html) if isinstance(options, RunPageOptions) and options.html else None
                report = {"operation": self.command, "version": version(), **self.work(options, workspace)}
                report = plain({**report, "warnings": workspace.warnings})
                if report_file:
                    report_file.write_text(json.dumps(report, indent=2), encoding="utf-8")
                if page:
                    write_run_page(page, self.title, report, workspace)
                workspace.commit()
        except OSError as error:
            subject = error.filename or "A file"
            raise ScanMendError(f"{subject} failed ({error.strerror}); check the path and the free space.") from error
        except MemoryError:
            raise ScanMendError("There is not enough memory; lower the threads or block-size option.") from None
        job.progress(1.0)
        return report

    def _record(self, options: RunOptions) -> Report:
        """What an output remembers of this run: all that could change its values."""
        settings = {
            name: getattr(options, name)
            for name, each in declared(options).items()
            if each.kind not in OUTPUT_KINDS and name not in ("threads", "block_size", "scheduler")
        }
        chosen = {name: value for name, value in settings.items() if value not in (None, ())}
        record = {"operation": self.command, "version": version(), "options": plain(chosen)}
        return {**record, "note": NOT_THE_BEST} if chosen.get("draw") else record

    def as_function(self) -> Callable[..., Report]:
        """The operation for Python callers, with a real signature and help."""
        keyword, positional = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
        parameters = [
            inspect.Parameter(name, positional)
            if each.positional
            else inspect.Parameter(name, keyword, default=each.default)
            for name, each in self.options.items()
        ]
        names = [each.name for each in parameters if each.kind is positional]

        def function(*arguments: Any, progress: Any = None, cancelled: Any = None, **values: Any) -> Report:
            if len(arguments) > len(names) or values.keys() & names[: len(arguments)]:
                raise ScanMendError(f"{self.name} takes {', '.join(names)} once each; give the rest by name.")
            values |= zip(names, arguments)
            if "stack" in self.options and isinstance(values.get("input"), (list, tuple)) and values["input"]:
                values["input"], *values["stack"] = values["input"]
            return self.run(values, Job(progress or Job.progress, cancelled or Job.cancelled))

        parameters += [inspect.Parameter(name, keyword, default=None) for name in ("progress", "cancelled")]
        lines = [f"{name} ({each.kind.value}): {each.help}" for name, each in self.options.items()]
        lines += ["progress: Called with fractions from 0 to 1.", "cancelled: Return True from it to stop the run."]
        function.__doc__ = f"{self.help}\n\n" + "\n".join(lines) + "\n\nReturns the report. Raises ScanMendError."
        function.__name__ = function.__qualname__ = self.name
        function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return function
