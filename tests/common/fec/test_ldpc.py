import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.fec import ldpc
from common.fec.ldpc_graphs import DATA_COLUMNS, LIFTING_SETS, base_rows

DATA = Path(__file__).parents[4] / "shared" / "data"


def outside(name):
    if not (DATA / name).exists():
        pytest.skip(f"{DATA / name} is absent")
    return json.loads((DATA / name).read_text())


def from_hex(text, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8), count=count)


def random_bits(k, seed=0):
    return np.random.default_rng(seed).integers(0, 2, k, np.uint8)


def test_the_tables_are_the_standards():
    tables = outside("nr_base_graphs.json")
    assert {z: i for i, sizes in enumerate(tables["lifting_sets"]) for z in sizes} == LIFTING_SETS
    for graph, columns in DATA_COLUMNS.items():
        rows = base_rows(graph)
        ours = [[i, column, *shifts] for i, row in enumerate(rows) for column, shifts in row]
        ours += [[i, columns + i, *[0] * 8] for i in range(4, len(rows))]
        assert sorted(ours) == sorted(tables[f"bg{graph}"])


def test_vectors_from_other_implementations(variant):
    for vector in outside("nr_ldpc_vectors.json")["vectors"]:
        bits = from_hex(vector["input_hex"], vector["k"])
        sent = from_hex(vector["output_hex"], vector["E"])
        code = vector["base_graph"], vector["Z"], vector["rv"]
        assert np.array_equal(ldpc.encode(bits, len(sent), *code), sent)
        if vector["rv"] in (0, 3):  # The others have too few data bits to stand alone.
            assert np.array_equal(ldpc.decode(1 - 2.0 * sent, len(bits), *code), bits)


@pytest.mark.parametrize(("graph", "z", "k"), [(1, 26, 560), (1, 15, 330), (2, 72, 700)])
def test_py3gpp_gives_the_same_bits(graph, z, k):
    py3gpp = pytest.importorskip("py3gpp")
    bits = random_bits(k)
    with_fillers = np.full((DATA_COLUMNS[graph] * z, 1), -1)
    with_fillers[:k, 0] = bits
    coded = py3gpp.nrLDPCEncode(with_fillers, graph)
    for rv in range(4):
        for e in (k + 40, 6 * k):
            theirs = py3gpp.nrRateMatchLDPC(coded, e, rv, "BPSK", 1)
            assert np.array_equal(ldpc.encode(bits, e, graph, z, rv), theirs)


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_satisfies_its_checks_and_corrects_errors(variant, graph):
    rows, columns = base_rows(graph), DATA_COLUMNS[graph]
    for z, index in LIFTING_SETS.items():
        bits = random_bits(columns * z, z)
        sent = ldpc.encode(bits, (columns + len(rows) - 2) * z, graph, z)
        word = np.concatenate([bits[: 2 * z], sent]).reshape(-1, z)
        twice = np.tile(word, 2)
        for i, row in enumerate(rows):
            terms = [twice[column, shifts[index] % z :][:z] for column, shifts in row]
            assert np.array_equal(sum(terms) % 2, word[columns + i] * (i >= 4))
        llr = 4 - 8.0 * sent
        llr[3::29] *= -0.5
        assert np.array_equal(ldpc.decode(llr, len(bits), graph, z), bits)


@settings(max_examples=60)
@given(st.sampled_from([1, 2]), st.sampled_from(list(LIFTING_SETS)), st.integers(0, 3), st.data())
def test_any_number_of_fillers_and_any_version_come_back(variant, graph, z, rv, data):
    bits = random_bits(data.draw(st.integers(1, DATA_COLUMNS[graph] * z)))
    sent = ldpc.encode(bits, data.draw(st.integers(66 * z, 150 * z)), graph, z, rv)
    assert np.array_equal(ldpc.decode(3 - 6.0 * sent, len(bits), graph, z, rv), bits)


@pytest.mark.parametrize(
    ("k", "e", "graph", "z"),
    [
        (192, 220, 2, 32),
        (292, 330, 2, 40),
        (293, 330, 1, 14),
        (640, 1280, 2, 72),
        (3824, 5800, 2, 384),
        (3824, 5700, 1, 176),
        (3840, 16_000, 2, 384),
        (4000, 20_000, 1, 192),
    ],
)
def test_defaults_are_as_the_standard_chooses(k, e, graph, z):
    bits = random_bits(k)
    sent = ldpc.encode(bits, e)
    assert np.array_equal(sent, ldpc.encode(bits, e, graph, z))
    assert np.array_equal(ldpc.decode(1 - 2.0 * sent, k), bits)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ldpc.encode([0, 2], 10), ValueError, "only 0 and 1"),
        (lambda: ldpc.encode([], 10), ValueError, "shape"),
        (lambda: ldpc.encode([1], 0), ValueError, "e must be"),
        (lambda: ldpc.encode([1], 9, base_graph=3), ValueError, "1 or 2"),
        (lambda: ldpc.encode([1], 9, lifting=17), ValueError, "one of 2, 3"),
        (lambda: ldpc.encode([1], 9, lifting=16.0), TypeError, "lifting must be an integer"),
        (lambda: ldpc.encode([1], 9, rv=-1), ValueError, "rv must be"),
        (lambda: ldpc.encode([1] * 21, 99, 2, 2), ValueError, "at most 20 bits"),
        (lambda: ldpc.decode([1.0], 8449), ValueError, "at most 8448 bits"),
        (lambda: ldpc.decode([1.0, np.nan], 1), ValueError, r"llr\[1\] is NaN"),
        (lambda: ldpc.decode([[1.0]], 1), ValueError, "llr must have shape"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
