"""An internally stable closed loop with a generalised plant.

That is a stable loop with -P₂₂, provided that P has no unstable pole which P₂₂ lacks.
"""

from typing import Any

from .._errors import ReductionError
from .._sources.base import Plant
from .._sources.rational import RationalPlant
from ..metrics._generalised import read_generalised
from .loop_stability import LoopStability


class LftStability(LoopStability):
    _sign_rule = (
        "lft is closed as P.lft(K), which is positive feedback. Pass K as ct.hinfsyn, ct.h2syn or "
        "ct.mixsyn gave it, and give P the controls and measurements as its last channels."
    )

    def __init__(self, controller: Plant, given: Any) -> None:
        self.generalised = read_generalised(given, controller)
        super().__init__(controller, self.generalised.partner)
        if len(self.partner.unstable_poles) < len(self.generalised.reading.unstable_poles):
            raise ReductionError(
                "No controller makes this loop internally stable, since lft has an integrator or "
                "unstable pole that the controls cannot reach or the measurements cannot see. If "
                "it is a weight's, move it slightly into the stable region."
            )

    def fixes_feedthrough(self, objective: str) -> bool:
        """Tell whether any feedthrough but the controller's own makes this norm infinite."""
        is_continuous = not self.plant.interface.half_step
        return objective == "h2" and is_continuous and self.generalised.passes_feedthrough

    def doubts(self, model: RationalPlant) -> list[str]:
        """The user's own weights say what matters."""
        return []

    def plant_fields(self) -> dict[str, Any]:
        return super().plant_fields() | {"lft": self.generalised.given}
