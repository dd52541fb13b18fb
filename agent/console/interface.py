"""What the page and the HMI nodes may ask of the running agent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from agent.console.requests import FeedbackAction
from agent.console.snapshot import Snapshot
from agent.events import Event
from agent.files.site import SiteFile
from models.dispatch.result import Advice
from models.operation.feedback.status import FeedbackStatus
from models.prediction import Prediction

if TYPE_CHECKING:
    from agent.history.store import Store


@dataclass(frozen=True)
class WhatIf:
    """The advice that a prediction would give, beside that for the same instant without it."""

    advice: Advice
    without: Advice
    loss: float
    """Money lost against a site with that utility or area normal."""


class Console(Protocol):
    """Call from the agent's event loop. A request that cannot be met raises InputError or SitepilotError."""

    @property
    def site(self) -> SiteFile: ...

    @property
    def store(self) -> "Store": ...

    def snapshot(self) -> Snapshot: ...

    def listen(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        """Call `listener` for each event from now on. Returns the function that ends this."""

    def metrics(self) -> bytes:
        """In the Prometheus text format."""

    def feedback(self) -> FeedbackStatus:
        """The site file against the plant."""

    async def steer_feedback(self, action: FeedbackAction, operator: str, comment: str = "") -> None:
        """Stop learning, go on with it, or forget all that was learnt."""

    async def what_if(self, prediction: Prediction) -> WhatIf:
        """Solve in a process of its own, and change nothing."""

    async def predict(self, prediction: Prediction, operator: str, comment: str = "") -> None:
        """Enter or revise the prediction of a utility or an area."""

    async def withdraw(self, utility: str, operator: str, comment: str = "") -> None: ...

    async def withdraw_area(self, area: str, operator: str, comment: str = "") -> None: ...

    async def accept(self, area: str, sequence: int, operator: str, comment: str = "") -> None:
        """Accept an area's advice, which releases a waiting stop or restart to the DCS."""

    async def decline(self, area: str, sequence: int, hours: float, operator: str, comment: str = "") -> None:
        """Hold the area at its present rate for `hours`, and solve the rest again."""

    async def release(self, area: str, operator: str, comment: str = "") -> None:
        """End the hold that a decline began."""

    async def confirm(self, area: str, running: bool, operator: str, comment: str = "") -> None:
        """Say whether an area runs, while its rate meter is in doubt."""
