"""zakotfs grc: make GNU Radio Companion see this install."""

import os
import shutil
import site
from pathlib import Path

import click

from ..errors import InputError
from . import options

_PACKAGE = Path(os.path.abspath(__file__)).parents[1]


@click.command()
@click.option(
    "--remove",
    is_flag=True,
    help="Remove the block descriptions and the link that this command made.",
)
@options.json_option
def command(remove: bool, as_json: bool) -> None:
    """Make the blocks available in GNU Radio Companion.

    This copies the blocks' descriptions to where GRC keeps your own, and links this package into
    your own Python packages. The Debian package, or an install by CMake, does not need it.
    """
    blocks = _own_blocks_folder() / "zakotfs"
    link = Path(site.getusersitepackages(), "gnuradio", "zakotfs")
    is_ours = link.resolve() == _PACKAGE.resolve()
    if link.exists() and not (link.is_symlink() or is_ours):
        raise InputError(f"{link} is another install of gr-zakotfs; uninstall that first")
    for old in blocks.glob("zakotfs_*.block.yml"):
        old.unlink()
    if link.is_symlink() and (remove or not is_ours):
        link.unlink()
    if remove:
        if blocks.is_dir() and not any(blocks.iterdir()):
            blocks.rmdir()
        options.print_result({"removed": True}, "GRC no longer sees gr-zakotfs.", as_json)
        return
    shutil.copytree(_PACKAGE / "grc", blocks, dirs_exist_ok=True)
    if not is_ours:
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(_PACKAGE)
    found = {"blocks": blocks, "package": link, "flowgraphs": (_PACKAGE / "apps").resolve()}
    lines = "\n".join(f"{name.capitalize() + ':':11} {path}" for name, path in found.items())
    options.print_result({name: str(path) for name, path in found.items()}, lines, as_json)


def _own_blocks_folder() -> Path:
    """Asks GRC for the folder of the user's blocks, which moved in GNU Radio 3.10.11."""
    from gnuradio.grc.core.Config import Config

    return Path(Config.hier_block_lib_dir).expanduser()
