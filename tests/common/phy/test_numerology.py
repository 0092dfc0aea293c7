import json

import pytest

from common.config.load import load_config
from common.errors import UsageError
from common.phy.numerology import numerology_of
from pncb.cli import main
from pncb.replay import read_bursts


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ([], (256, 30)),
        (["radio.sample_rate=1e6"], (64, 12)),
        (["radio.sample_rate=20e6"], (1024, 108)),
        (["cell.fft_size=64"], (64, 16)),
        (["cell.prefix_us=3.2"], (256, 16)),
        (["cell.prefix_us=50"], (1024, 250)),
    ],
)
def test_the_sizes_follow_the_sample_rate_or_the_settings(settings, sizes):
    assert numerology_of(load_config(None, settings))[:2] == sizes


def test_a_prefix_longer_than_half_of_the_fft_is_refused():
    with pytest.raises(UsageError, match=r"cell\.prefix_us.*6\.4 us"):
        load_config(None, ["cell.fft_size=64", "cell.prefix_us=7"])


@pytest.mark.parametrize("node", ["basestation", "ue"])
@pytest.mark.parametrize("settings", [[], ["--set=cell.fft_size=1024", "--set=cell.id=7"]])
def test_a_lone_burst_carries_its_numerology(tmp_path, node, settings):
    payload, out = tmp_path / "payload", tmp_path / "burst.sigmf-meta"
    payload.write_bytes(bytes(range(200)))
    words = [f"--node={node}", f"--payload={payload}", f"--out={out}", "--air-format=3"]
    assert main(["burst", *words, *settings]) == 0
    assert json.loads(out.read_text())["global"]["pncb:fft_size"] == (1024 if settings else 256)
    (burst,) = read_bursts(out)
    assert (burst.sample, list(burst.channels), burst.outcomes) == (0, [node], ["single"])
