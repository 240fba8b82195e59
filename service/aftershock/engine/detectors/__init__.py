"""The detectors. Each symbol gets one of each, called in this order."""

from aftershock.engine.detectors.base import Detector
from aftershock.engine.detectors.burst import BurstDetector
from aftershock.engine.detectors.daily_jump import DailyJumpDetector
from aftershock.engine.detectors.jump import JumpDetector
from aftershock.engine.detectors.jump_break import JumpBreakDetector
from aftershock.engine.detectors.self_excitation import SelfExcitationDetector

DETECTORS: tuple[type[Detector], ...] = (
    JumpDetector,
    BurstDetector,
    DailyJumpDetector,
    SelfExcitationDetector,
    JumpBreakDetector,
)
