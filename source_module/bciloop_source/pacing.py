"""The settings of a run's pace and length."""

from bciloop import Parameter
from bciloop.component import Component


class Pacing(Component):
    """How fast and how long the source runs."""

    section = "Source"
    paced = Parameter("Paced", True, doc="deliver simulated or played blocks in real time")
    duration = Parameter(
        "RunDuration",
        "",
        unit="s",
        low=0,
        doc="end the run after this much signal; empty for no limit",
    )
    max_lag = Parameter(
        "MaxLag", "1s", low=0, doc="blocks that wait longer than this are stored but not processed"
    )
    _hold = Parameter(
        "HoldWithoutOperator", True, doc="the task waits, in silence, while no operator answers"
    )
    _driven = Parameter(
        "DrivenStates", [], hints=("readonly",), doc="task states that come from the source"
    )
