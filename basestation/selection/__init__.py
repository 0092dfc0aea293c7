"""The built-in selection rules, a file for each line of common.catalog.SELECTIONS.

A rule gives each of one UE's candidate relays a score. The highest wins, and -inf rules one out.
"""

import numpy as np

from basestation.selection.candidates import Candidates
from common.catalog import SELECTIONS
from common.config.plugin_output import printing_to_stderr
from common.link_model import Floats


def scores(rule: str, relays: Candidates) -> Floats:
    """By a built-in rule or a plug-in. NaN counts as -inf."""
    entry = SELECTIONS[rule]
    if entry.plugin:
        with printing_to_stderr():
            given = entry.plugin(list(relays))
    else:
        given = entry.built_in(__name__)(relays)
    values = np.asarray(given, np.float64)
    if values.shape != (len(relays.names),):
        raise ValueError(f"{len(relays.names)} relays need a score each, not shape {values.shape}")
    if (values == np.inf).any():
        raise ValueError("a score is +inf: give a finite number, or -inf to rule a relay out")
    return np.fmax(values, -np.inf)
