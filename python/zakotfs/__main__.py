"""The zakotfs command's entry point."""

import sys

from .environment import SetupError, explained_imports


def main() -> None:
    try:
        with explained_imports():
            from .cli.main import zakotfs

            zakotfs(prog_name="zakotfs")
    except SetupError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
