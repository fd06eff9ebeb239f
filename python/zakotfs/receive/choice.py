"""The receiver that a command uses for a profile, when its user names none."""

from ..waveform.profile import Profile
from ..waveform.timing import learns_delay_profile
from .slot_receiver import DEFAULT_RECEIVER


def usual_receiver(profile: Profile) -> str:
    """Returns `turbo` for a profile whose pilots need it, and otherwise the faster `slot`.

    The pilots of a profile for long delay and high Doppler overlap the echoes of the data. They
    are designed for a receiver that removes those echoes with the decoder's feedback.
    """
    return "turbo" if learns_delay_profile(profile) else DEFAULT_RECEIVER
