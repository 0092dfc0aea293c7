"""Every example cell, and every cell file in the manual, is one that the daemons accept."""

import re
import tomllib
from ipaddress import ip_address, ip_interface
from pathlib import Path

import numpy as np
import pytest

from basestation.core import BaseStation
from common.config.load import checked, load_config
from pncb.demo.command import DEFAULT_CELL
from pncb.experiment.simulation import drawn_keys

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "path", [*sorted(ROOT.glob("examples/*.toml")), DEFAULT_CELL], ids=lambda p: p.name
)
def test_an_example_cell_has_room_for_its_users(path):
    config = load_config(path)
    rng = np.random.default_rng(0)
    station = BaseStation(config, rng, drawn_keys(config, rng)["basestation"])
    assert list(station.links) == [ue.name for ue in config.ue] != []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_has_valid_cell_files_and_no_broken_links(page):
    text = page.read_text()
    for example in re.findall(r"```toml\n(.*?)```", text, re.S):
        checked(tomllib.loads(example))
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_lab_page_gives_an_x310_its_image_and_the_host_an_address_beside_it():
    page = (ROOT / "docs/lab.md").read_text()
    radio = re.search(r"uhd_image_loader --args type=x300,addr=([\d.]+)", page)[1]
    host = re.search(r"ip address add (\S+)", page)[1]
    assert ip_address(radio) in ip_interface(host).network
