"""How much each run of each process grows after its first minute of air time.

A node's working memory is bounded, but becomes resident only as it is first used: a relay that has
been idle, or a rate that is new, adds megabytes at once. Its caches of plans add a little more. So
growth is allowed that much, and a run that lasts long enough is judged again from when it has it.
"""

import math
from dataclasses import dataclass

WARM_UP_SECONDS = 60.0
MAX_GROWTH_PERCENT = 5.0
#: What that working memory and the caches come to, and by when they are as good as full.
CACHES_MB = 10.0
SETTLED_SECONDS = 1200.0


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
    #: The most until the caches were full.
    settled_mb: float | None = None

    def add(self, now_seconds: float, rss_mb: float) -> None:
        self.age_seconds = round(now_seconds - self.born_seconds, 1)
        if self.warm_mb is not None:
            self.most_mb = max(self.most_mb or self.warm_mb, rss_mb)
            self.growth_percent = round(100 * (self.most_mb / self.warm_mb - 1), 2)
        elif self.age_seconds >= WARM_UP_SECONDS:
            self.warm_mb = rss_mb
        if self.settled_mb is None and self.age_seconds >= SETTLED_SECONDS:
            self.settled_mb = self.most_mb

    @property
    def allowed_mb(self) -> float:
        if self.warm_mb is None:
            return math.inf
        full_mb = min(self.warm_mb + CACHES_MB, self.settled_mb or math.inf)
        return full_mb * (1 + MAX_GROWTH_PERCENT / 100)

    @property
    def leaks(self) -> bool:
        return (self.most_mb or 0.0) > self.allowed_mb
