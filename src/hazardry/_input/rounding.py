"""What the user may say of how times were rounded."""

from dataclasses import dataclass

from hazardry._util.checks import one_of, positive
from hazardry._util.messages import setting

# The share of a recorded time's period that comes after it.
SHIFTS = {"up": 0.0, "nearest": 0.5, "down": 1.0}
CONVENTIONS = ("auto", *SHIFTS, "none")
CENSORINGS = ("auto", "end", "middle")
SPIKES = ("auto", "keep", "smooth")
# A distance is a whole number of steps to within this: exactly, or as for calendar months.
EXACT = 1e-3
UNEVEN = 0.15
# The relative error of a step that a user has typed.
TYPED = 1e-4


@dataclass(frozen=True)
class RecordingOptions:
    """The options `rounding`, `resolution`, `censored_at` and `spikes`."""

    rounding: str = "auto"
    resolution: float | None = None
    censored_at: str = "auto"
    spikes: str = "auto"

    def __post_init__(self) -> None:
        one_of("rounding", self.rounding, CONVENTIONS)
        one_of("censored_at", self.censored_at, CENSORINGS)
        one_of("spikes", self.spikes, SPIKES)
        if self.resolution is not None:
            object.__setattr__(self, "resolution", positive("resolution", self.resolution))
            if self.rounding == "none":
                raise ValueError(
                    f"resolution is the step of rounded times, but {setting('rounding', 'none')}"
                )

    @property
    def say_rounded(self) -> bool:
        """Whether the user has said that the times are rounded."""
        return self.rounding in SHIFTS or self.resolution is not None

    @property
    def unsettled(self) -> bool:
        """Whether the user has said neither how times were rounded, nor what peaks are."""
        return self.rounding == self.spikes == "auto"

    @property
    def stated(self) -> bool:
        """Whether the user has said anything of the rounding."""
        return self != RecordingOptions(spikes=self.spikes)
