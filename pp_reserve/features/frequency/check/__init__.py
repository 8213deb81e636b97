"""The checker's rules for the frequency, and the causes in words."""

from __future__ import annotations

from pp_reserve.check.hooks import CheckHooks
from pp_reserve.features.frequency.check.limits import WORDINGS, check_frequency

HOOKS = CheckHooks(plan=check_frequency, wordings=WORDINGS)
