"""The first half of the receive chain: from slots of carriers to equalized symbols.

    carriers (slots, antennas, F, K)
      -> discrete frequency Zak transform (DFZT) -> frames (slots, antennas, F, M, N)
      -> channel estimation                      -> channel (slots, antennas, P, K, F)
      -> MMSE equalization                       -> symbols and error variances (slots, S)

P is the number of terms that describe the channel's change within a frame, and S is the number of
data symbols in a slot. The equalizer is iterative. It stops as soon as the burst's MCS is likely to
decode, and `SlotReceiver.finish` resumes it for the slots that then fail.
"""

import copy
import functools
import itertools
import threading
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
from ..waveform.timing import learns_delay_profile, long_reach, slot_timing
from ..waveform.transforms import dfzt
from .conditions import Conditions
from .custom import CustomReceiver, equalize_with, estimate_with, slots_of
from .equalize.blanking import erase, lean_on_other, point_losses, smeared_noise
from .equalize.equalizer import Equalizer, target_variance
from .estimate.interface import Estimate, Estimator
from .estimate.learning import LearningEstimator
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
# One conjugate-gradient step lowers the error variance by about this factor. That saves most of the
# code blocks that the first solution lost, at a third of the cost of the full solution.
_STEP_GAIN = 0.7
# `SoftSlots.is_short` has this value once a slot has had that step. The kernel writes 0 or 1.
_STEPPED = 2
# If nulling leaves less than this share of an antenna's power, the two streams were equal, and the
# remainder is the rounding error of float32.
_LEAST_LEFT = 1e-7
# One antenna's noise is held above this share of the other's, so that float32 can hold the square
# of its weight.
_LEAST_NOISE_RATIO = 1e-14


def check_antennas(antennas: int) -> int:
    """Returns the number of receive antennas, or raises `InputError` if it is not supported."""
    return check_integer("antennas", antennas, 1, MAX_ANTENNAS)


@dataclass
class SoftSlots:
    """A run of equalized slots, with what is needed to equalize them again.

    Attributes:
        run: The slots' format, bursts and conditions.
        symbols: `(slots, S)` unbiased estimates of the data symbols.
        variance: `(slots, S)` the variances of their errors.
        statistics: `(slots, antennas, row_size)` the rows that statistics.py describes.
        frames: `(slots, antennas, F, M, N)` the received frames, with the antennas' noise
            decorrelated.
        estimate: The channel estimate.
        is_short: `(slots,)` nonzero where the equalizer stopped early, so that
            `SlotReceiver.finish` can improve the slot.
    """

    run: Run
    symbols: Array
    variance: Array
    statistics: Array
    frames: Array | None = None
    estimate: Estimate | None = None
    is_short: Array | None = None


class SlotReceiver:
    """DFZT, channel estimation and equalization. One object serves one thread.

    `receiver` chooses the estimator, unless `estimator` is given. The first pass of `turbo` is the
    same as `slot`. Clear `may_stop` to make the equalizer run to convergence on every slot.
    """

    def __init__(
        self,
        profile: Profile,
        receiver: Receiver = DEFAULT_RECEIVER,
        antennas: int = 1,
        estimator: Estimator | None = None,
    ) -> None:
        self.profile = profile
        self.name = receiver if isinstance(receiver, str) else "custom"
        self.antennas = check_antennas(antennas)
        self._custom = receiver if isinstance(receiver, CustomReceiver) else None
        if self._custom and antennas > 1:
            raise InputError("a CustomReceiver takes one antenna")
        self.may_stop = not self._custom
        # Rejection needs pilots that show noise alone, and a doubly spread channel leaves none.
        self._is_rejecting = (
            self.antennas > 1 and not estimator and not learns_delay_profile(profile)
        )
        is_paper = not self._custom and check_choice("receiver", receiver, RECEIVERS) == "paper"
        if is_paper and not estimator:
            check_paper_pilot(profile)

        def make_estimator(model: Profile, slot_format: SlotFormat) -> Estimator:
            # A header may state a pilot that the paper's estimator cannot take.
            kind = paper_estimator(model, slot_format) if is_paper else None
            # The learning estimator needs pilots in every frame, which DMRS do not give it.
            learns = learns_delay_profile(profile) and not slot_format.pattern.startswith("dmrs")
            own = LearningEstimator if learns else SlotEstimator
            return estimator or kind or own(model, slot_format)

        self._make_estimator = make_estimator
        self._empty_caches()

    def _empty_caches(self) -> None:
        self._estimator = FormatCache(self._make_estimator)
        self._equalizer = FormatCache(functools.partial(Equalizer, antennas=self.antennas))
        self._covariance = FormatCache(NoiseCovariance)

    def prepare(self, is_live: bool = False) -> "SlotReceiver":
        """Builds the tables for the profile's own slot format now, rather than at the first burst.

        With `is_live` it also builds those for every shortened last slot.
        """
        whole = self.profile.slot_format
        longest_cut = whole.frames - least_frames(whole) if is_live else 0
        for cut in range(longest_cut + 1):
            self._build(self.profile, whole._replace(cut=cut))
        return self

    def prepare_all(self, slot_formats: Iterable[SlotFormat]) -> threading.Thread:
        """Builds and keeps all that bursts of the profile's format or of these formats can need.

        The tables for whole and short slots are ready on return. Those for echoes beyond the design
        delay and for interference are ready when the returned thread has ended.
        """
        formats = {self.profile.slot_format, *(each.whole for each in slot_formats)}
        if self.profile.slot_format.size <= MAX_SIZE:
            formats.add(stated_format(self.profile))
        for whole in formats:
            for slot_format in self._pin(self.profile, whole):
                self._build(self.profile, slot_format)
        thread = threading.Thread(target=self._complete, args=(formats,), name="tables")
        thread.start()
        return thread

    def _pin(self, model: Profile, whole: SlotFormat) -> list[SlotFormat]:
        """Keeps a format's stages for good, and returns the format with each possible cut."""
        for cache in (self._estimator, self._equalizer, self._covariance):
            cache.pin(model, whole)
        return [whole._replace(cut=cut) for cut in range(whole.frames - least_frames(whole) + 1)]

    def _complete(self, formats: set[SlotFormat]) -> None:
        """Builds a second, full set of stages and swaps it in, as a stage serves one thread."""
        spare = copy.copy(self)
        spare._empty_caches()
        for model, whole in itertools.product({self.profile, long_reach(self.profile)}, formats):
            for slot_format in spare._pin(model, whole):
                if not threading.main_thread().is_alive():
                    return  # The program is waiting for this thread in order to exit.
                spare._rehearse(model, slot_format)
        self._estimator = spare._estimator
        self._equalizer = spare._equalizer
        self._covariance = spare._covariance

    def _build(self, model: Profile, slot_format: SlotFormat) -> None:
        self._estimator(model, slot_format)
        self._equalizer(model, slot_format)
        if self._is_rejecting:
            self._covariance(model, slot_format)

    def _rehearse(self, model: Profile, slot_format: SlotFormat) -> None:
        """Builds one format's stages, and the tables that they build only when first used."""
        self._build(model, slot_format)
        interference = Conditions(
            carrier_noise=np.ones(model.carriers, np.float32),
            blanked=np.full((slot_format.frames, 1), 0.5, np.float32),
        )
        frames = np.ones((1, *slot_format.shape), np.complex64)
        self._estimator(model, slot_format)(frames, {0: interference})

    def __call__(self, run: Run, carriers: Array) -> SoftSlots:
        """Equalizes one run, from its carriers `(slots, antennas, F, K)`."""
        frames = frames_of(run, carriers)
        return self.first_try(run, frames, *self.analyse(run, frames))

    def analyse(self, run: Run, frames: Array) -> tuple[Estimate, Array]:
        """Returns the channel estimate and the statistics of `(slots, antennas, F, M, N)`.

        With two antennas it also rejects interference, which changes `frames` in place.
        """
        estimate = self.estimate(run, frames)
        statistics = measure(self.profile, frames, estimate)
        if self._is_rejecting:
            self._reject_interference(run, frames, estimate, received_power(statistics))
        return estimate, statistics

    def first_try(
        self, run: Run, frames: Array, estimate: Estimate, statistics: Array
    ) -> SoftSlots:
        """Equalizes each slot until it is likely to decode. `finish` can then go further."""
        is_short = np.zeros(len(frames), np.uint8)
        symbols, variance = self.equalize(run, frames, estimate, is_short=is_short)
        if run.target is not None:
            is_short[:] = 0  # The pacer has set the target, so there is no time to resume.
        return SoftSlots(run, symbols, variance, statistics, frames, estimate, is_short)

    def finish(self, soft: SoftSlots, row: int) -> bool:
        """Resumes the equalizer on one slot, in place. Returns False if it had already converged.

        The first call takes a step or two, and the second runs to convergence.
        """
        if soft.is_short is None or not soft.is_short[row]:
            return False
        assert soft.frames is not None and soft.estimate
        rows = slice(row, row + 1)
        run = soft.run.only(row)
        is_short = np.zeros(1, np.uint8)
        if soft.is_short[row] != _STEPPED:
            run.target = _STEP_GAIN * float(soft.variance[row].mean())
        equalized = self.equalize(run, soft.frames[rows], soft.estimate[rows], is_short=is_short)
        soft.symbols[rows], soft.variance[rows] = equalized
        soft.is_short[row] = _STEPPED if is_short[0] else 0
        return True

    def _reject_interference(
        self, run: Run, frames: Array, estimate: Estimate, received: Array
    ) -> None:
        """Interference rejection combining: subtracts from antenna 1 the noise that it shares.

        It works in place, and only on slots whose new channel estimate then shows less noise.
        """
        stages = self.model(run), run.slot_format
        for slot, share in self._covariance(*stages)(frames, received).items():
            nulled = frames[slot, 1] - np.complex64(share) * frames[slot, 0]
            found = run.conditions.get(2 * slot + 1)
            again = self._estimate_rows(run, nulled[None], {0: found} if found else {})
            if _LEAST_LEFT * received[slot, 1] < again.noise[0] < estimate.noise[slot, 1]:
                frames[slot, 1] = nulled
                estimate[slot][1] = again[0]

    def model(self, run: Run) -> Profile:
        """Returns the profile whose limits the receiver assumes for these slots."""
        return long_reach(self.profile) if run.is_long else self.profile

    def equalizer(self, run: Run) -> Equalizer:
        """Returns the MMSE equalizer for these slots."""
        return self._equalizer(self.model(run), run.slot_format)

    def estimate(self, run: Run, frames: Array) -> Estimate:
        """Estimates each antenna's channel from frames `(slots, antennas, F, M, N)`."""
        if self._custom and self._custom.estimator:
            slots = slots_of(self.model(run), run.slot_format, frames)
            return estimate_with(self._custom.estimator, slots)
        rows = frames.reshape(-1, *frames.shape[2:])
        return self._estimate_rows(run, rows, run.conditions, run.choices).by_antenna(self.antennas)

    def _estimate_rows(
        self,
        run: Run,
        frames: Array,
        conditions: Mapping[int, Conditions],
        bursts: Sequence[tuple[slice, Array]] = (),
    ) -> Estimate:
        estimator = self._estimator(self.model(run), run.slot_format)
        if isinstance(estimator, SlotEstimator):
            estimate = estimator(frames, conditions, bursts)
        else:
            estimate = estimator(frames, conditions)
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
        """Returns the data symbols and their error variances, each `(slots, S)`.

        The equalizer stops early on a slot once its error is safely low enough for the burst's
        MCS. Given `is_short`, it stops with a smaller margin, and flags those slots there for
        `finish`. `prior` is the symbols' mean and variance from an earlier turbo pass.
        """
        custom = self._custom
        if custom is None:
            return self._mmse(run, frames, estimate, prior, is_short)
        slots = []
        if custom.equalizer or custom.on_slot:
            slots = slots_of(self.model(run), run.slot_format, frames, estimate)
        if custom.equalizer:
            soft = equalize_with(custom.equalizer, slots)
        else:
            soft = self._mmse(run, frames, estimate, prior, None)
        if custom.on_slot and not run.is_again:
            for slot, symbols, variance in zip(slots, *soft, strict=True):
                slot.symbols = symbols.copy()
                slot.variance = variance.copy()
                custom.on_slot(slot)
        return soft

    def _mmse(
        self,
        run: Run,
        frames: Array,
        estimate: Estimate,
        prior: Sequence[Array],
        is_short: Array | None,
    ) -> tuple[Array, Array]:
        targets = self._targets(run, is_final=is_short is None)
        noise = estimate.frame_noise
        if self.antennas > 1:
            # A silent antenna has no noise either, and would get an infinite weight.
            noise = np.maximum(noise, _LEAST_NOISE_RATIO * noise.max(axis=1, keepdims=True))
        blanked_slots = {
            row // self.antennas for row, found in run.conditions.items() if found.blanked.size
        }
        erasures = {
            slot: self._losses(run.only(slot), estimate.channel[slot], noise[slot])
            for slot in blanked_slots
        }
        carrier_noise = self._carrier_noise(run, len(frames))
        flags = () if is_short is None else (is_short,)
        points, variance = self.equalizer(run)(
            frames, estimate.channel, noise, prior, targets, carrier_noise, *flags
        )
        for slot, lost in erasures.items():
            erase(points[slot], variance[slot], lost)
        return points, variance

    def _targets(self, run: Run, is_final: bool) -> Array:
        """Returns the error variance at which the equalizer may stop on each slot. 0 is never."""
        symbols = slot_layout(run.slot_format).symbols
        may_stop = self.may_stop and (
            not is_final or _follows_doppler(self.profile, run.slot_format.whole)
        )
        targets: list[float] = []
        for burst, _, slots in run.segments:
            target = run.target or 0.0
            if burst and may_stop and not target:
                target = target_variance(burst.mcs, is_final, 0 if burst.header else symbols)
            targets += [target] * slots
        return as_float32(targets)

    def _carrier_noise(self, run: Run, slots: int) -> Array:
        """Returns `(slots * antennas, K)` the noise from interference, or no rows without any."""
        noisy = [row for row, found in run.conditions.items() if found.carrier_noise.size]
        rows = slots * self.antennas if noisy else 0
        carrier_noise = np.zeros((rows, self.profile.carriers), np.float32)
        for row in noisy:
            carrier_noise[row] = run.conditions[row].carrier_noise
        return carrier_noise

    def _losses(self, run: Run, channel: Array, noise: Array) -> Array:
        """Returns the share of each symbol of one slot that was blanked. May add to `noise`."""
        timing = slot_timing(self.model(run))
        layout = slot_layout(run.slot_format)
        losses = np.zeros((self.antennas, *layout.shape), np.float32)
        for antenna, found in run.conditions.items():
            if found.blanked.size:
                losses[antenna] = point_losses(timing, layout, found.blanked)
        lost = lean_on_other(losses, channel, noise) if self.antennas > 1 else losses[0]
        return lost[layout.is_data]


def frames_of(run: Run, carriers: Array) -> Array:
    """Returns the DFZT `(slots, antennas, F, M, N)` of a run's carriers."""
    return dfzt(carriers[:, :, : run.slot_format.shape[0]], run.slot_format.delay_bins)


@functools.lru_cache(maxsize=16)
def _follows_doppler(profile: Profile, slot_format: SlotFormat) -> bool:
    """Returns whether the pilots sample the design Doppler without aliasing.

    If they do not, the estimator cannot know its own error, so no margin is safe for an early stop.
    """
    gap = max(np.diff(slot_layout(slot_format).pilot_frames), default=slot_format.frames)
    frame_s = profile.slot_samples / profile.frames_per_slot / profile.sample_rate_hz
    return gap == 1 or 2 * profile.max_doppler_hz * int(gap) * frame_s < 1
