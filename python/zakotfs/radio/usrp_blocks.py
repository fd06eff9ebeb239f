"""GNU Radio's USRP source and sink, set up for a profile."""

import ctypes
import os
from typing import Any

from gnuradio import uhd

from ..waveform.profile import Profile
from .usrp_settings import RadioSettings, check_rate, configure, open_device, uhd_errors


def open_usrp(
    settings: RadioSettings, profile: Profile, transmit: bool
) -> tuple[Any, dict[str, Any]]:
    """The block, and the settings in force. A sink sends each `packet_len` as one burst."""
    stream = uhd.stream_args(
        cpu_format="fc32", otw_format=settings.wire_format, channels=list(range(settings.channels))
    )

    def make(args: str) -> Any:
        return (
            uhd.usrp_sink(args, stream, "packet_len") if transmit else uhd.usrp_source(args, stream)
        )

    block, model = open_device(
        settings.args,
        settings.wire_format,
        _find,
        make,
    )
    band = profile.sample_rate_hz, profile.bandwidth_hz
    actual = configure(block, model, settings, *band, transmit, (uhd.tune_request, uhd.time_spec))
    check_rate(actual["rate_hz"], profile.sample_rate_hz)
    # GNU Radio would wait for ever for a block whose start() throws, so that is tried here first.
    with uhd_errors("start the USRP"):
        block.start()
        block.stop()
    return block, actual


def _find(args: str) -> str:
    """The address of the first USRP that answers. gr-uhd 3.10.5's `find_devices` does not work."""
    library, found = ctypes.CDLL(uhd.uhd_python.__file__), ctypes.c_void_p()  # with UHD's C API
    address = ctypes.create_string_buffer(4096)
    library.uhd_string_vector_make(ctypes.byref(found))
    if not library.uhd_usrp_find(os.fsencode(args), ctypes.byref(found)):
        sizes = ctypes.c_size_t(0), ctypes.c_size_t(len(address) - 1)
        library.uhd_string_vector_at(found, sizes[0], address, sizes[1])  # fails if there is none
    library.uhd_string_vector_free(ctypes.byref(found))
    return address.value.decode(errors="replace")
