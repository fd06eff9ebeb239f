"""A real unprivileged user who may run real sudo, and who exists only in a test's own namespaces.

The account files and the sudoers rule are mounted over /etc in a private mount namespace, so the
machine's own are never changed.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from commands import execute

NAME = "zakotfs-test"
UID = 61234
_ETC = {
    "passwd": "root:x:0:0::{folder}/root:/bin/sh\n{name}:x:{uid}:{uid}::{folder}/home:/bin/sh\n",
    "group": "root:x:0:\n{name}:x:{uid}:\n",
    "shadow": "root:*:::::::\n{name}:*:::::::\n",
    "hosts": "127.0.0.1 localhost {host}\n",
    # The kept variables stand for an installation: they lead to this checkout and the test device.
    "sudoers": (
        "Defaults env_reset, !syslog, !pam_session\n"
        'Defaults env_keep += "PYTHONPATH SOAPY_SDR_PLUGIN_PATH"\n'
        "{name} ALL=(ALL:ALL) NOPASSWD: ALL\n"
    ),
}
_ENTER = """set -e
for file in "$0"/etc/*; do mount --bind "$file" "/etc/${file##*/}"; done
mount -t tmpfs tmpfs /run
# Desktops let every user open the TUN device, but some containers do not.
mknod -m 666 /run/tun c 10 200
mount --bind /run/tun /dev/net/tun
ip link set lo up
exec "$@"
"""


class SudoUser:
    """`prefix` runs a command as the user, in a network with only `lo`. `as_root` stays root.

    The user owns `home`, and may not look into root's.
    """

    def __init__(self, folder):
        self._folder = folder
        self.home = folder / "home"
        folder.chmod(0o755)
        for name in ("etc", "root", "home"):
            (folder / name).mkdir(0o700)
        os.chown(self.home, UID, UID)
        for name, text in _ETC.items():
            path = folder / "etc" / name
            path.write_text(
                text.format(folder=folder, name=NAME, uid=UID, host=os.uname().nodename)
            )
            path.chmod(0o440 if name == "sudoers" else 0o644)
        isolate = ["unshare", "--mount", "--propagation=private", "--net", "sh", "-c", _ENTER]
        self.as_root = [*isolate, str(folder), "env", "-u", "SUDO_UID", f"HOME={folder}/root"]
        become = ["setpriv", f"--reuid={UID}", f"--regid={UID}", "--init-groups"]
        self.prefix = [*self.as_root, f"HOME={self.home}", f"USER={NAME}", *become]

    def share(self, folder):
        """Returns a copy of a folder that the user can read, as pytest's own are private."""
        copy = Path(shutil.copytree(folder, self._folder / folder.name))
        copy.chmod(0o755)
        return copy


@pytest.fixture
def sudo_user(namespaces):
    if os.geteuid() != 0 or not shutil.which("sudo"):
        pytest.skip("making a user who may run sudo needs root, and sudo")
    with tempfile.TemporaryDirectory(prefix="zakotfs-") as folder:
        user = SudoUser(Path(folder))
        if execute([*user.prefix, "test", "-r", __file__, "-a", "-x", sys.executable]).returncode:
            pytest.skip("mounts are refused here, or other users cannot read this checkout")
        yield user
