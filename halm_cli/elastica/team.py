"""The threads that share each pass of a solver in the kernel. See kernel/team.h."""

import threading

from halm_cli.kernel import kernel
from halm_cli.system.threads import wait_for

PIXELS_FOR_EACH = 2**14  # With fewer, a thread's share of an iteration is too short to hand over.


class Team:
    """The helpers run while it is entered. Without them, the caller does all the work."""

    def __init__(self, threads: int = 1, pixels: int = 0) -> None:
        self.size = max(1, min(threads, pixels // PIXELS_FOR_EACH))
        self.shared = kernel.new_team()
        self.arguments = self.shared, self.size  # As the kernel's solvers take it.
        self._helpers: list[threading.Thread] = []

    def __enter__(self) -> "Team":
        try:
            for _ in range(self.size - 1):
                self._helpers.append(threading.Thread(target=kernel.help, args=(self.shared,), daemon=True))
                self._helpers[-1].start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if self.size > 1:
            kernel.dismiss(self.shared)
            wait_for(self._helpers)
