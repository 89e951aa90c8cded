"""Run a job's blocks one after another, in this process."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from halm_cli.engine.block import denoise_block
from halm_cli.engine.block_pixels import BlockReader
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Record, records_of
from halm_cli.engine.layout import Block
from halm_cli.engine.output_frame import Conversion
from halm_cli.engine.plan import Job
from halm_cli.engine.totals import Totals
from halm_cli.engine.waiting import Waiting
from halm_cli.image.source import Source
from halm_cli.image.windows import Write


class BlockLoop:
    def __init__(
        self,
        source: Source,
        job: Job,
        callbacks: Callbacks,
        blocks: Sequence[Block] = (),
        conversion: Conversion | None = None,
    ) -> None:
        """By default it runs all the job's blocks. If some are given, take their result by `write_blocks`."""
        self._blocks, self._conversion = blocks or job.layout.blocks(), conversion or Conversion()
        pixels = [math.prod(frame.shape[:2]) for frame in source.frames]
        work = sum(own.window.pixels / pixels[index] for own in self._blocks for index in own.frames[own.core])
        self.job, self.callbacks, self.totals = job, callbacks.for_share(1 / work), Totals()
        self._reader, solves = BlockReader(source, job.layout, callbacks), job.layout.solves
        counts = (job.plan_for(frames[0]).alone.planes for frames in solves)
        self._first_planes = dict(zip((frames[0] for frames in solves), accumulate(counts, initial=0), strict=False))

    def write_blocks(self, write: Write) -> None:
        """For an output that takes any part of any frames."""
        for block in self._blocks:
            write(block.frames[block.core], block.window.core, self._run(block))

    def frames(self) -> Iterator[np.ndarray]:
        """For one that takes whole frames, in their order."""
        blocks, waiting = iter(self._blocks), Waiting()
        for wanted in sorted({index for block in self._blocks for index in block.frames[block.core]}):
            while wanted not in waiting:
                for index, pixels in self._next_frames(blocks).items():
                    waiting.put(index, pixels, index == wanted)
                del pixels
            yield waiting.take(wanted)

    @property
    def history(self) -> list[Record]:
        runs = self.totals.runs
        return [record for solve in sorted(runs) for record in records_of(runs[solve], self._first_planes[solve])]

    def _next_frames(self, blocks: Iterator[Block]) -> dict[int, np.ndarray]:
        """Those of the next block, put together with its other windows on them."""
        frames: dict[int, np.ndarray] = {}
        for block in blocks:
            for index, part in zip(block.frames[block.core], self._run(block), strict=True):
                if index not in frames:
                    shape = self.job.layout.frames[index].shape
                    frames[index] = part if block.window.is_whole else np.empty(shape, part.dtype)
                if not block.window.is_whole:
                    frames[index][block.window.core] = part
            if self._is_last_window(block):
                break
        return frames

    def _is_last_window(self, block: Block) -> bool:
        return tuple(span.stop for span in block.window.core) == self.job.layout.frames[block.frames[0]].shape[:2]

    def _run(self, block: Block) -> list[np.ndarray]:
        """Iterations are reported as they happen where one tile makes the whole solve, and otherwise at its end."""
        report, solve, reported = self.callbacks.on_iteration, (block.series or block).frames, list[Record]()

        def on_iteration(record: Record) -> None:
            reported.append(record._replace(plane=self._first_planes[solve[0]] + record.plane))
            assert report
            report(reported[-1])

        whole = block.window.is_whole and block.frames[block.core] == solve
        callbacks = self.callbacks._replace(on_iteration=on_iteration if report and whole else None)
        frames, totals = denoise_block(self.job, block, self._reader.read(block), callbacks, self._conversion)
        self.totals.add(totals)
        if report and not reported and self._is_last_window(block) and block.frames[block.core][-1] == solve[-1]:
            for record in records_of(self.totals.runs.get(solve[0], []), self._first_planes[solve[0]]):
                report(record)
        return frames
