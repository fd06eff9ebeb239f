from collections.abc import Callable

import pmt

from ..arrays import Array
from ..phy.equalizer import Equalizer
from ..phy.profiles import DEFAULT_PROFILE, ProfileLike, load_profile
from ..phy.snapshot import Camera, Snapshot
from ..phy.statistics import frame_noise
from .base import Block, batch_slots
from .monitoring import DELAY_DOPPLER, MONITOR, SYMBOLS, Pace
from .slot_ports import SlotPorts


class dd_equalizer(Block):
    """Received frames, channel and statistics to unbiased symbols and their error variances.

    A few times a second a picture of a slot goes to `monitor` and to `on_snapshot`.
    """

    def __init__(
        self,
        profile: ProfileLike = DEFAULT_PROFILE,
        on_snapshot: Callable[[Snapshot], None] | None = None,
    ) -> None:
        self._profile = profile = load_profile(profile)
        ports = SlotPorts(profile)
        inputs, outputs = (
            [ports.frames, ports.channel, ports.stats],
            [ports.symbols, ports.variance],
        )
        super().__init__(inputs, outputs, batch_slots(profile))
        self.message_port_register_out(MONITOR)
        self._equalize = Equalizer(profile)
        self._on_snapshot = on_snapshot
        self._pace = Pace()
        self._camera = Camera(profile)

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        frames, channel, rows, symbols, variance = self.whole_units(inputs, outputs)
        self._equalize(frames, channel, frame_noise(rows), out=(symbols, variance))
        if self._pace.is_due() and (self._on_snapshot or self.is_subscribed(MONITOR)):
            self._show(symbols[-1], channel[-1])
        return self.advance(len(frames))

    def _show(self, symbols: Array, channel: Array) -> None:
        profile = self._profile
        shot = self._camera(symbols, channel.reshape(-1, profile.carriers, profile.frames_per_slot))
        if self._on_snapshot:
            self._on_snapshot(shot)
        if self.is_subscribed(MONITOR):
            points, spread = shot.symbols.tolist(), shot.delay_doppler.ravel().tolist()
            message = pmt.dict_add(
                pmt.make_dict(), SYMBOLS, pmt.init_c32vector(len(points), points)
            )
            message = pmt.dict_add(message, DELAY_DOPPLER, pmt.init_f32vector(len(spread), spread))
            self.message_port_pub(MONITOR, message)
