"""The zakotfs command's entry point."""

import io
import os
import sys

from .cli.exiting import sure_exit
from .environment import SetupError, explained_imports


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A locale may not spell a file's name.
    # Our matrices are too small to gain from BLAS threads, which spin on the cores after each call.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.argv[1:2] == ["link"]:
        # The link gives up its capabilities, but threads that BLAS had started would keep theirs.
        os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    try:
        with sure_exit(), explained_imports():
            from .cli.main import zakotfs

            zakotfs(prog_name="zakotfs")
    except SetupError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
