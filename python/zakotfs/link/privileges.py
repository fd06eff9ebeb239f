"""Giving up the privileges that were needed to make the TUN device."""

import ctypes
import os
import pwd
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError

# These values come from linux/prctl.h and linux/capability.h.
_PR_CAPBSET_DROP = 24
_PR_SET_NO_NEW_PRIVS = 38
_CAPABILITY_VERSION_3 = 0x20080522
_CAPABILITY_BITS = 64
# Debian gives this home to users who have none, and never creates it.
_NO_HOME = "/nonexistent"
# These variables name folders of the previous user, in which UHD and GNU Radio would look.
_FOLDER_VARIABLES = (
    "XDG_CACHE_HOME",
    "XDG_CONFIG_HOME",
    "XDG_DATA_HOME",
    "XDG_RUNTIME_DIR",
    "XDG_STATE_HOME",
)


class Account(NamedTuple):
    """The user that the link runs as."""

    name: str
    uid: int
    gid: int
    home: str


def find_account(user: str | None) -> Account | None:
    """Returns the account of `user`, a name or a number, or else of the user who ran sudo."""
    if user is None:
        user = _sudo_uid()
    if user is None:
        return None
    try:
        entry = pwd.getpwuid(int(user)) if user.isdecimal() else pwd.getpwnam(user)
    except (KeyError, OverflowError, ValueError):
        raise InputError(f"there is no user {user!r}; give --user the name of one") from None
    return Account(entry.pw_name, entry.pw_uid, entry.pw_gid, entry.pw_dir)


def drop_privileges(account: Account | None) -> list[str]:
    """Becomes `account`, and gives up every capability for good. Returns warnings to print.

    Each thread has its own capabilities, so call this before any other thread starts.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    zeros = [ctypes.c_ulong(0)] * 3
    # This fails without CAP_SETPCAP. That is harmless, because no_new_privs, which is set below,
    # also stops a program from gaining the capabilities of the bounding set.
    for capability in range(_CAPABILITY_BITS):
        libc.prctl(_PR_CAPBSET_DROP, ctypes.c_ulong(capability), *zeros)
    if account:
        _become(account)
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    empty_sets = (ctypes.c_uint32 * 6)()
    no_new_privileges = libc.prctl(_PR_SET_NO_NEW_PRIVS, ctypes.c_ulong(1), *zeros)
    if no_new_privileges != 0 or libc.capset(header, empty_sets) != 0:
        raise InputError(f"cannot give up its rights: {os.strerror(ctypes.get_errno())}")
    # The radio's modules are imported after this point.
    if not os.access(__file__, os.R_OK):
        raise InputError(
            f"after giving up its rights, the link cannot read its own code in "
            f"{Path(__file__).parents[1]}; install it for all users, or give another --user"
        )
    warnings = []
    if not account and os.geteuid() == 0:
        warnings.append(
            "the link keeps running as root, without capabilities. Give --user NAME to become "
            "another user, or --user root to stay"
        )
    if _has_capable_thread():
        warnings.append("a thread that a library started earlier still has its capabilities")
    return warnings


def _sudo_uid() -> str | None:
    uid = os.environ.get("SUDO_UID", "")
    if os.geteuid() != 0 or not uid.isdecimal() or int(uid) == 0:
        return None
    # Inside a user namespace, the variable may be inherited from outside and name nobody here.
    for line in Path("/proc/self/uid_map").read_text().splitlines():
        first, _, count = map(int, line.split())
        if first <= int(uid) < first + count:
            return uid
    return None


def _become(account: Account) -> None:
    if os.getresuid() != (account.uid,) * 3:
        try:
            os.initgroups(account.name, account.gid)
            os.setresgid(account.gid, account.gid, account.gid)
            os.setresuid(account.uid, account.uid, account.uid)
        except OSError as error:
            raise InputError(
                f"cannot become the user {account.name}: {error.strerror}. Run this with sudo, or "
                "give --user the present user"
            ) from None
    # UHD reads its settings from $HOME, and fails if it may not look there.
    home = account.home if os.access(account.home, os.X_OK) else _NO_HOME
    if os.environ.get("HOME") != home:
        for name in _FOLDER_VARIABLES:
            os.environ.pop(name, None)
    os.environ.update(HOME=home, USER=account.name, LOGNAME=account.name)


def _has_capable_thread() -> bool:
    for status in Path("/proc/self/task").glob("*/status"):
        for line in status.read_text().splitlines():
            if line.startswith("CapPrm:") and int(line.split()[1], 16) != 0:
                return True
    return False
