"""Rules on the state that an island starts from."""

from __future__ import annotations

from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule


class IslandRule(ReserveRule):
    """A feature's rule on what runs when the grid is lost or a unit trips. The feature's model and check hold it.

    With one, a plan keeps a source that forms the grid, a storage counts only above its island's floor, and the units
    of a sizing's candidates trip one by one.
    """

    def conditions(self, outlook: Outlook) -> list[Condition]:
        """None: it is not about the reserve that is held."""
        return []
