"""Which worker does a job. Each is loaded only when it is needed, as halm is started once for each file."""

from halm_cli.engine.stack import StackWorker
from halm_cli.settings import Settings


def worker_kind(settings: Settings, inpainting: bool = False) -> type[StackWorker]:
    if inpainting:
        from halm_cli.engine.inpainter import StackInpainter

        return StackInpainter
    if settings.chosen_stack != "planes":
        from halm_cli.engine.volume import VolumeDenoiser

        return VolumeDenoiser
    from halm_cli.engine.denoiser import StackDenoiser

    return StackDenoiser
