"""A mistake in a new detector gets an error that names it."""

import pytest
from pydantic import Field

from aftershock.engine.detectors.base import Detector
from aftershock.engine.detectors.jump import JumpSettings
from aftershock.engine.dispatch.hooks import check_hooks, compile_hooks
from aftershock.engine.kernel.records import Record, compiled
from aftershock.engine.kernel.settings import SettingsGroup
from aftershock.engine.settings import joined


class Sums(Record):
    total: float


def test_a_function_that_is_not_compiled():
    class Plain(Detector):
        sums: Sums

        @staticmethod
        def update_bar(sums, history, bar):
            return True

    with pytest.raises(
        TypeError, match=r"Plain\.update_bar needs @staticmethod and then @compiled"
    ):
        check_hooks(Plain)


def test_a_field_that_does_not_exist():
    class Misspelt(Detector):
        sums: Sums

        @staticmethod
        @compiled
        def update_bar(sums, history, bar):
            return bar.open > sums.total

    with pytest.raises(TypeError, match=r"Misspelt\.update_bar in .*test_mistakes.py .* 'open'"):
        compile_hooks(Misspelt)


def test_a_setting_that_another_detector_has():
    class Mine(SettingsGroup):
        jump_alpha: float = Field(0.5)

    with pytest.raises(TypeError, match="JumpSettings and Mine both have the setting jump_alpha"):
        joined([JumpSettings, Mine])
