"""How much each run of each process grows after its first minute of air time."""

from dataclasses import dataclass

WARM_UP_SECONDS = 60.0
MAX_GROWTH_PERCENT = 5.0


@dataclass
class Life:
    """One run of one process. Sizes are resident memory."""

    name: str
    born_seconds: float
    age_seconds: float = 0.0
    warm_mb: float | None = None
    most_mb: float | None = None
    #: None until there has been a reading after the one that ended the first minute.
    growth_percent: float | None = None

    def add(self, now_seconds: float, rss_mb: float) -> None:
        self.age_seconds = round(now_seconds - self.born_seconds, 1)
        if self.warm_mb is not None:
            self.most_mb = max(self.most_mb or self.warm_mb, rss_mb)
            self.growth_percent = round(100 * (self.most_mb / self.warm_mb - 1), 2)
        elif self.age_seconds >= WARM_UP_SECONDS:
            self.warm_mb = rss_mb

    @property
    def leaks(self) -> bool:
        return (self.growth_percent or 0.0) > MAX_GROWTH_PERCENT
