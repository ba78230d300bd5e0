"""The conditions under which a setting has an effect. ``effects`` tells whether each one holds."""

from enum import Enum

from beambits.base.messages import setting

_NO_DATA = f"analysis sends no data; that needs a {setting('device')}"


class When(Enum):
    """Each has its words for the manual, and the reason that a warning gives where it fails.

    The manual leaves out those that have no words, which hold wherever a reader would expect.
    The reason then tells what the condition is: it holds unless that is so. A third member says
    what the setting may change even then.
    """

    LINK = "", "no link is simulated here"
    RECEIVER = "", "only the allocator runs here"
    READS = "", "a front end is handed its samples"
    DEVICE = "on a device", _NO_DATA
    SENDS = "on a device, or with pilots", _NO_DATA
    SHORTENS = "", "a block has no more"
    DRAWS = "", "nothing is drawn here"

    DRAWN = "drawn channels", "the channel is given, and not drawn"
    OFDM = "OFDM", f"the link is narrowband; add {setting('waveform', 'ofdm')}"
    ESTIMATED = "estimated channels", f"the channel is known; add {setting('csi', 'estimated')}"
    BUDGETED = "no `snr_db`", f"{setting('snr_db')} sets the SNR"
    NOISE_COUNTS = "no `snr_db`, or `lna_gain_db`", f"{setting('snr_db')} sets the SNR"
    SEVERAL_USERS = "several users", "there is only one user"
    BLOCKERS = "`blockers`", f"there are none; add {setting('blockers', 1)}"
    PLACED = "", f"{setting('snr_db')} sets every user's SNR"
    CARRIER_COUNTS = "", "this channel does not depend on it"
    OWN_PATHS = "`sparse` or `geometric`", "38.901 has its own paths"
    GEOMETRIC = "`geometric`", "only the geometric model uses it"
    OWN_SHADOWING = "not `umi` or `uma`", "38.901 has its own shadowing"
    FADES = (
        "drops of several blocks",
        "each drop has only one block",
        "beyond which random draw is taken",
    )
    DOPPLER = "`doppler_hz`", f"there is no {setting('doppler_hz')}"
    HAS_DROPS = "", "the blocks are not cut into drops"
    MOVES = "a channel that changes", "the channel has one time step, and is known"

    HAS_ANGLES = (
        "",
        "the sparse model has no angles, so only the array's size counts; try geometric",
    )
    PANEL = "a panel", "the array is a line"
    STEERED = "", "a digital receiver forms no beams"
    PHASE_SHIFTER_LOSS = "`hybrid` or `subarray`", "this architecture has no such loss"
    LOSSY = "`insertion_loss_db`", f"there is no {setting('insertion_loss_db')}"
    LENS_LOSS = "`lens`", "this architecture has no such loss"
    PHASE_SHIFTERS = "`hybrid` or `subarray`", "this architecture has no such part"
    BEAM_SWITCHES = "`lens`", "this architecture has no such part"

    CHANNEL_AXES = "", "those are a channel's, and SNRs have row and chain"
    FILE = "", "an array from Python has no variables"
    DELAYS = "paths with delays", f"no delays were found; add {setting('delays')}"
    STATIONS = "", "only a NIST Q-D file or a DeepMIMO folder has several"

    SHEDS = "`energy`", f"only {setting('allocator', 'energy')} sheds chains"
    GREEDY = "`greedy`", f"only {setting('allocator', 'greedy')} takes it"
    RULE_IN_CORE = "a rule and its RTL", f"that is for a rule with its {setting('allocator_rtl')}"
    WEIGHS_USERS = "`energy`, `greedy` or beams by rate", "only energy and greedy weigh the users"
    FOLLOWS_GAINS = "not `greedy`", "greedy counts what switching costs instead"
    BEAMS_TO_SPARE = "more beams than chains", "every beam has a chain"
    ADAPTS = "not `fixed`", "fixed ADCs never change their bits"
    CHOOSES = "", "fixed ADCs on a drawn and known channel have nothing to choose"
    SWITCHES = "", "bits are allocated only once"
    REALLOCATES = "", "bits are allocated only once for the same users"
    SEVERAL_BLOCKS = "", "there is only one block"
    NOT_MRC = "", "for one user it is MRC"
    FLAWED = "flawed comparators", "ideal comparators make no bubbles"

    def __init__(self, in_words: str, otherwise: str, beyond: str = "") -> None:
        self.in_words = in_words
        self.verdict = f"no effect {beyond}".strip() + f": {otherwise}"
