"""What follows from the air's true mean SNRs. No node sees any of it."""

import numpy as np

from basestation import rates
from basestation.rates import Links
from c_kernels.ofdm import DATA_TONES
from common.config.schema import BASESTATION, Config
from common.link_model import Floats
from common.phy.numerology import numerology_of
from pncb.air.medium import Medium

_FADE_QUANTILES = 200


def mean_links(config: Config) -> list[Links]:
    """For each UE, its links through every relay."""
    medium = Medium(config)

    def through(ue: str, relay: str) -> list[float]:
        pairs = (BASESTATION, relay), (ue, relay), (relay, BASESTATION), (relay, ue)
        return [medium.snr_db(sender, receiver) for sender, receiver in pairs]

    return [
        Links(*np.reshape([through(ue.name, relay.name) for relay in config.relay], (-1, 4)).T)
        for ue in config.ue
    ]


def paper_bound_mbps(config: Config) -> float | None:
    """The paper's equation 10 through the best relay, each way, on every data tone of every symbol.

    Under Rayleigh fading each phase has its mean rate over the fades. None where the equation
    doesn't describe the cell: it is for one UE with known mean SNRs, still or in Rayleigh fading.
    """
    air = config.air
    has_other_fading = air.rician_k_db is not None or any(link.trace for link in air.link)
    has_steady_means = not (air.route or air.shadowing_db)
    if len(config.ue) != 1 or not config.relay or has_other_fading or not has_steady_means:
        return None
    (links,) = mean_links(config)
    fades_db = _rayleigh_fades_db() if air.fading == "rayleigh" else np.zeros(1)
    bs_side_db, ue_side_db = fades_db[:, None, None], fades_db[None, :, None]
    faded = Links(
        links.bs_relay_db + bs_side_db,
        links.ue_relay_db + ue_side_db,
        links.relay_bs_db + bs_side_db,
        links.relay_ue_db + ue_side_db,
    )
    ma, bc = (phase(faded).mean(axis=(0, 1)) for phase in (rates.r_ma, rates.r_bc))
    bits_per_tone = np.divide(ma * bc, ma + bc, out=np.zeros_like(ma), where=ma + bc > 0)
    numerology = numerology_of(config)
    rows_a_second = config.sample_rate * numerology.rows_per_symbol / numerology.symbol_samples
    return float(bits_per_tone.max()) * DATA_TONES * rows_a_second / 1e6


def _rayleigh_fades_db() -> Floats:
    """Equally likely gains of a link whose mean power is 1."""
    quantiles = (np.arange(_FADE_QUANTILES) + 0.5) / _FADE_QUANTILES
    return np.asarray(10 * np.log10(-np.log(quantiles)))
