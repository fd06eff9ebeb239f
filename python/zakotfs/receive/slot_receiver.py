"""The first half of the one receive chain: from slots of carriers to soft symbols."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, as_float32
from ..errors import InputError, check_choice, check_integer
from ..waveform.header import MAX_SIZE, stated_format
from ..waveform.layout import slot_layout
from ..waveform.pilots import SlotFormat
from ..waveform.profile import Profile
from ..waveform.spans import least_frames
from ..waveform.timing import long_reach, slot_timing
from ..waveform.transforms import dfzt
from .conditions import Conditions
from .custom import CustomReceiver, equalize_with, estimate_with, slots_of
from .equalize.blanking import erase, lean_on_other, point_losses, smeared_noise
from .equalize.equalizer import Equalizer, target_variance
from .estimate.interface import Estimate, Estimator
from .estimate.noise_covariance import NoiseCovariance
from .estimate.paper_estimator import check_paper_pilot, paper_estimator
from .estimate.slot_estimator import SlotEstimator
from .format_cache import FormatCache
from .schedule import Run
from .statistics import measure, received_power

RECEIVERS = ("paper", "slot", "turbo")
DEFAULT_RECEIVER = "slot"
MAX_ANTENNAS = 2
Receiver = str | CustomReceiver
# Of the error variance. One step of conjugate gradients gains that, and saves most words that the
# first solution lost, for a third of the full solution's cost.
_STEP_GAIN, _STEPPED = 0.7, 2
_LEAST_LEFT = 1e-7  # of an antenna's power after nulling; less is rounding, from two equal streams
_LEAST_NOISE_RATIO = 1e-14  # between antennas; its inverse is within what float32 can square


def check_antennas(antennas: int) -> int:
    return check_integer("antennas", antennas, 1, MAX_ANTENNAS)


@dataclass
class SoftSlots:
    """Slots of one format: what the decoder needs, and what `turbo` needs to improve on it."""

    run: Run
    symbols: Array  # (slots, S) unbiased
    variance: Array  # (slots, S) of their errors
    statistics: Array  # (slots, antennas, statistics.row_size)
    frames: Array | None = None  # (slots, antennas, F, M, N) with independent noises
    estimate: Estimate | None = None
    is_short: Array | None = None  # (slots,) not 0 where `SlotReceiver.finish` can improve it


class SlotReceiver:
    """DFZT, channel estimation and equalization. One object serves one thread.

    `receiver` chooses the estimator, unless `estimator` is given; `turbo` starts as `slot`.
    """

    def __init__(
        self,
        profile: Profile,
        receiver: Receiver = DEFAULT_RECEIVER,
        antennas: int = 1,
        estimator: Estimator | None = None,
    ) -> None:
        self.profile, self.antennas = profile, check_antennas(antennas)
        self._own = receiver if isinstance(receiver, CustomReceiver) else None
        if self._own and antennas > 1:
            raise InputError("a CustomReceiver takes one antenna")
        self.may_stop = not self._own
        self._is_rejecting = self.antennas > 1 and not estimator
        is_paper = not self._own and check_choice("receiver", receiver, RECEIVERS) == "paper"
        if is_paper and not estimator:
            check_paper_pilot(profile)

        def make_estimator(model: Profile, slot_format: SlotFormat) -> Estimator:
            # A header may state a pilot that the paper's estimator cannot take.
            kind = paper_estimator(model, slot_format) if is_paper else None
            return estimator or kind or SlotEstimator(model, slot_format)

        self._estimator = FormatCache(make_estimator)
        self._equalizer = FormatCache(functools.partial(Equalizer, antennas=self.antennas))
        self._covariance = FormatCache(NoiseCovariance)

    def prepare(self, is_live: bool = False) -> "SlotReceiver":
        """Works out the tables for the profile's own slots now, rather than at the first burst.

        `is_live` adds those of its short last slots.
        """
        whole = self.profile.slot_format
        stages = [self._estimator, self._equalizer, *[self._covariance] * self._is_rejecting]
        for cut in range(whole.frames - least_frames(whole) + 1 if is_live else 1):
            for stage in stages:
                stage(self.profile, whole._replace(cut=cut))
        return self

    def prepare_all(self, slot_formats: Iterable[SlotFormat]) -> None:
        """Builds and keeps all that bursts of the profile's format or of these formats can need.

        That covers short last slots, echoes beyond the design delay, and interference.
        """
        formats = {self.profile.slot_format, *(each.whole for each in slot_formats)}
        if self.profile.slot_format.size <= MAX_SIZE:
            formats.add(stated_format(self.profile))
        for model, whole in itertools.product({self.profile, long_reach(self.profile)}, formats):
            for cache in (self._estimator, self._equalizer, self._covariance):
                cache.pin(model, whole)
            for cut in range(whole.frames - least_frames(whole) + 1):
                self._rehearse(model, whole._replace(cut=cut))

    def _rehearse(self, model: Profile, slot_format: SlotFormat) -> None:
        """Builds one format's stages, and the tables that they build only when first used."""
        self._equalizer(model, slot_format)
        if self._is_rejecting:
            self._covariance(model, slot_format)
        interference = Conditions(
            carrier_noise=np.ones(model.carriers, np.float32),
            blanked=np.full((slot_format.frames, 1), 0.5, np.float32),
        )
        frames = np.ones((1, *slot_format.shape), np.complex64)
        self._estimator(model, slot_format)(frames, {0: interference})

    def __call__(self, run: Run, carriers: Array) -> SoftSlots:
        """Takes a run's slots as carriers `(slots, antennas, F, K)`."""
        frames = dfzt(carriers[:, :, : run.slot_format.shape[0]], run.slot_format.delay_bins)
        estimate = self.estimate(run, frames)
        statistics = measure(frames, estimate)
        if self._is_rejecting:
            self._reject_interference(run, frames, estimate, received_power(statistics))
        is_short = np.zeros(len(frames), np.uint8)
        symbols, variance = self.equalize(run, frames, estimate, is_short=is_short)
        is_short &= run.target is None
        return SoftSlots(run, symbols, variance, statistics, frames, estimate, is_short)

    def finish(self, soft: SoftSlots, row: int) -> bool:
        """Equalizes a slot further, in place: by a step or two, and the next time in full.

        False if it already was.
        """
        if soft.is_short is None or not soft.is_short[row]:
            return False
        assert soft.frames is not None and soft.estimate
        rows, run, is_short = slice(row, row + 1), soft.run.only(row), np.zeros(1, np.uint8)
        if soft.is_short[row] != _STEPPED:
            run.target = _STEP_GAIN * float(soft.variance[row].mean())
        equalized = self.equalize(run, soft.frames[rows], soft.estimate[rows], is_short=is_short)
        soft.symbols[rows], soft.variance[rows] = equalized
        soft.is_short[row] = _STEPPED * is_short[0]
        return True

    def _reject_interference(
        self, run: Run, frames: Array, estimate: Estimate, received: Array
    ) -> None:
        """Decorrelates the second antenna in place, where its estimate then shows less noise."""
        stages = self.model(run), run.slot_format
        for slot, share in self._covariance(*stages)(frames, received).items():
            nulled = frames[slot, 1] - np.complex64(share) * frames[slot, 0]
            found = run.conditions.get(2 * slot + 1)
            again = self._estimate_rows(run, nulled[None], {0: found} if found else {})
            if _LEAST_LEFT * received[slot, 1] < again.noise[0] < estimate.noise[slot, 1]:
                frames[slot, 1], estimate[slot][1] = nulled, again[0]

    def model(self, run: Run) -> Profile:
        """The profile whose limits the receiver assumes for these slots."""
        return long_reach(self.profile) if run.is_long else self.profile

    def equalizer(self, run: Run) -> Equalizer:
        return self._equalizer(self.model(run), run.slot_format)

    def estimate(self, run: Run, frames: Array) -> Estimate:
        """Each antenna's channel, from frames `(slots, antennas, F, M, N)`."""
        if self._own and self._own.estimator:
            slots = slots_of(self.model(run), run.slot_format, frames)
            return estimate_with(self._own.estimator, slots)
        rows = frames.reshape(-1, *frames.shape[2:])
        return self._estimate_rows(run, rows, run.conditions).by_antenna(self.antennas)

    def _estimate_rows(
        self, run: Run, frames: Array, conditions: Mapping[int, Conditions]
    ) -> Estimate:
        estimate = self._estimator(self.model(run), run.slot_format)(frames, conditions)
        for row, found in conditions.items():
            if found.blanked.size:
                estimate.frame_noise[row] += smeared_noise(estimate.channel[row], found.blanked)
        return estimate

    def equalize(
        self,
        run: Run,
        frames: Array,
        estimate: Estimate,
        prior: Sequence[Array] = (),
        is_short: Array | None = None,
    ) -> tuple[Array, Array]:
        """Symbols and their variances. It stops early on a slot whose burst's MCS has margin.

        With `is_short` it takes a smaller margin and marks those slots there, for `finish`.
        """
        if not (own := self._own):
            return self._mmse(run, frames, estimate, prior, is_short)
        slots = (
            slots_of(self.model(run), run.slot_format, frames, estimate)
            if own.equalizer or own.on_slot
            else []
        )
        soft = (
            equalize_with(own.equalizer, slots)
            if own.equalizer
            else self._mmse(run, frames, estimate, prior, None)
        )
        if own.on_slot and not run.is_again:
            for slot, symbols, variance in zip(slots, *soft, strict=True):
                slot.symbols, slot.variance = symbols.copy(), variance.copy()
                own.on_slot(slot)
        return soft

    def _mmse(
        self,
        run: Run,
        frames: Array,
        estimate: Estimate,
        prior: Sequence[Array],
        is_short: Array | None,
    ) -> tuple[Array, Array]:
        targets: list[float] = []
        is_final, symbols = is_short is None, slot_layout(run.slot_format).symbols
        may_stop = self.may_stop and (
            not is_final or _follows_doppler(self.profile, run.slot_format.whole)
        )
        for burst, _, slots in run.segments:
            target = run.target or 0.0
            if burst and may_stop and not target:
                target = target_variance(burst.mcs, is_final, 0 if burst.header else symbols)
            targets += [target] * slots
        noisy = {row: c.carrier_noise for row, c in run.conditions.items() if c.carrier_noise.size}
        shape = len(frames) * self.antennas if noisy else 0, self.profile.carriers
        carrier_noise = np.zeros(shape, np.float32)
        for row, variances in noisy.items():
            carrier_noise[row] = variances
        noise, erasures = estimate.frame_noise, {}
        if self.antennas > 1:  # one that is silent has no noise either
            noise = np.maximum(noise, _LEAST_NOISE_RATIO * noise.max(axis=1, keepdims=True))
        for slot in {row // self.antennas for row, c in run.conditions.items() if c.blanked.size}:
            erasures[slot] = self._losses(run.only(slot), estimate.channel[slot], noise[slot])
        flags = () if is_short is None else (is_short,)
        points, variance = self.equalizer(run)(
            frames, estimate.channel, noise, prior, as_float32(targets), carrier_noise, *flags
        )
        for slot, lost in erasures.items():
            erase(points[slot], variance[slot], lost)
        return points, variance

    def _losses(self, run: Run, channel: Array, noise: Array) -> Array:
        """The share that each of one slot's symbols lost to blanking. May add to `noise`."""
        timing, layout = slot_timing(self.model(run)), slot_layout(run.slot_format)
        losses = np.zeros((self.antennas, *layout.shape), np.float32)
        for antenna, found in run.conditions.items():
            if found.blanked.size:
                losses[antenna] = point_losses(timing, layout, found.blanked)
        lost = lean_on_other(losses, channel, noise) if self.antennas > 1 else losses[0]
        return lost[layout.is_data]


@functools.lru_cache(maxsize=16)
def _follows_doppler(profile: Profile, slot_format: SlotFormat) -> bool:
    """Whether the pilots sample the design Doppler without aliasing.

    If not, the estimator cannot know its own error, and so no margin is sure.
    """
    gap = max(np.diff(slot_layout(slot_format).pilot_frames), default=slot_format.frames)
    frame_s = profile.slot_samples / profile.frames_per_slot / profile.sample_rate_hz
    return gap == 1 or 2 * profile.max_doppler_hz * int(gap) * frame_s < 1
