"""What a run does. Each method has a module, in which it fills in its defaults and builds its plan."""

from halm_cli.methods.automatic import Automatic
from halm_cli.methods.inpainting import Inpainting
from halm_cli.methods.method import Method
from halm_cli.methods.published import Published
from halm_cli.settings import Settings


def resolve(given: Settings, inpainting: bool = False) -> Method:
    """Refuses settings that do not go together."""
    if inpainting:
        return Inpainting(given)
    return Automatic(given) if given.a is None and given.b is None else Published(given)
