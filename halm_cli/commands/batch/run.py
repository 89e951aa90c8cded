"""Many files, each on its own: one that fails is reported, and the rest go on."""

import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace

from halm_cli.commands.batch.attempt import attempt, failed_or_skipped, make_folder
from halm_cli.commands.batch.listing import Entry, check_targets, find_entries, find_reference
from halm_cli.commands.batch.processes import in_processes
from halm_cli.commands.mask import open_mask
from halm_cli.commands.paths import identity, open_reference
from halm_cli.commands.request import Request
from halm_cli.errors import FileError, SettingError
from halm_cli.files import atomic_output
from halm_cli.files.common.atomic import check_not_in_use
from halm_cli.files.common.guards import display_name
from halm_cli.files.common.names import output_name
from halm_cli.files.common.signatures import format_by_name, is_store
from halm_cli.frozen import Frozen
from halm_cli.methods import resolve
from halm_cli.reports import Report
from halm_cli.reports.table import write_summary
from halm_cli.settings import WITH_QUALITY, FileOptions, Settings
from halm_cli.system.threads import core_count

MOST_JOBS = 60 if sys.platform == "win32" else sys.maxsize  # There Python cannot wait for many more at once.


class BatchOptions(Frozen):
    sources: Sequence[str]
    out_dir: str
    jobs: int | None = None
    scheduler: str | None = None
    skip_existing: bool = False
    reference_dir: str | None = None
    summary: str | None = None
    mask: str | None = None
    noise_from: str | None = None


class Batch:
    """Construction lists the work, and refuses it whole if any output would collide."""

    def __init__(self, options: BatchOptions, settings: Settings, files: FileOptions) -> None:
        self.options, references, method = options, options.reference_dir, resolve(settings)
        if options.scheduler and options.jobs:
            raise SettingError("--jobs has no effect with --scheduler, whose workers set the number. Leave it out.")
        if references and not os.path.isdir(references):
            raise FileError(f"--reference-dir {display_name(references)} is not a folder.")
        if "-" in (options.mask, options.noise_from):
            name = "--mask" if options.mask == "-" else "--noise-from"
            raise SettingError(f"{name} is read again for each file, so it cannot be standard input. Name a file.")
        if options.mask is not None:
            open_mask(options.mask, files).close()
        if options.noise_from is not None:
            method.check_noise_is_used("noise_from")
            open_reference(options.noise_from, files).close()
        listed = find_entries(options.sources, [folder for folder in (options.out_dir, references) if folder])
        mask = options.mask and identity(options.mask)  # It may lie among the inputs.
        entries = [entry for entry in listed if entry.wanted and not (mask and identity(entry.source) == mask)]
        self.notes = _notes_on_left_out(listed)
        if not entries and (lacking := next((entry.lacking for entry in listed if entry.lacking), None)):
            raise FileError(lacking)
        if not entries:
            raise FileError(f"There are no images in {', '.join(map(display_name, options.sources))}.")
        targets = [os.path.join(options.out_dir, output_name(entry.name, files.format)) for entry in entries]
        lossy = [format_by_name(target) in WITH_QUALITY for target in targets]
        if files.quality and not any(lossy):
            raise SettingError("--quality is for JPEG, WebP and AVIF, and no output is one of them. Leave it out.")
        self.requests = [
            Request(
                entry.source,
                target,
                settings,
                replace(files, format=files.format or entry.format, quality=files.quality if has_quality else None),
                find_reference(references, entry.name) if references else None,
                mask=options.mask,
                noise_from=options.noise_from,
                in_batch=True,
            )
            for entry, target, has_quality in zip(entries, targets, lossy, strict=True)
        ]
        pairs = [(request.source, request.target) for request in self.requests]
        protected = [path for request in self.requests for name, path in request.inputs.items() if name != "source"]
        check_targets(pairs, protected, files.overwrite)
        taken = (*protected, *(path for pair in pairs for path in pair))
        if options.summary == "-" or (options.summary and identity(options.summary) in map(identity, taken)):
            raise SettingError(f"--summary needs a file of its own, not {display_name(options.summary)}.")
        check_not_in_use(options.summary)

    def run(self, finished: Callable[[Report], None], remark: Callable[[str], None]) -> Report:
        """Call `finished` as each file ends. Returns what --json prints."""
        began, options = time.perf_counter(), self.options
        reports, stopped = dict[str, Report](), None
        for note in self.notes:
            remark(note)
        make_folder(options.out_dir)
        with atomic_output(options.summary) if options.summary else nullcontext() as summary:
            try:
                with closing(self._reports(remark)) as ending:
                    for report in ending:
                        reports[report["output"]] = report
                        finished(report)
            except BaseException as error:  # Such as Ctrl-C or a lost scheduler. The rows so far are still written.
                if not reports:
                    raise
                stopped = error
            rows = [reports[request.target] for request in self.requests if request.target in reports]
            if summary:
                write_summary(summary, rows)
        if stopped:
            raise stopped
        counts = {status: sum(row["status"] == status for row in rows) for status in ("done", "skipped", "failed")}
        return {**counts, "seconds": time.perf_counter() - began, "files": rows}

    def _reports(self, remark: Callable[[str], None]) -> Generator[Report, None, None]:
        due = []
        for request in self.requests:
            if self.options.skip_existing and (os.path.isfile(request.target) or is_store(request.target)):
                yield failed_or_skipped(request, None)
            else:
                due.append(request)
        jobs = min(self.options.jobs or core_count(), len(due), MOST_JOBS)
        threads = 1 if self.options.scheduler else max(1, core_count() // max(jobs, 1))
        due = [replace(r, settings=replace(r.settings, threads=r.settings.threads or threads)) for r in due]
        if self.options.scheduler:
            from halm_cli.commands.batch.cluster import on_cluster

            yield from on_cluster(due, self.options.scheduler, remark)
        else:
            yield from in_processes(due, jobs) if jobs > 1 else map(attempt, due)


def _notes_on_left_out(listed: Sequence[Entry]) -> list[str]:
    others = Counter(os.path.splitext(own.name)[1].lower() for own in listed if not (own.wanted or own.lacking))
    kinds = ", ".join(f"{n} {display_name(end) if end else 'with no suffix'}" for end, n in others.most_common(6))
    notes = [f"Left out, as their names are not those of images that halm reads: {kinds}."] if others else []
    lacking = Counter(entry.lacking for entry in listed if entry.lacking)
    return notes + [f"Left out {count} files. {message}" for message, count in lacking.items()]
