import numpy as np
import pytest
from scipy import special, stats

from esg.numerics.random import sobol
from esg.numerics.random.philox import fill_normals, normal_pair, philox, stream_number
from esg.numerics.random.quantile_tables import TOLERANCE, central_tables, look_up, mixture_table

U = np.uint64


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # The known-answer vectors of Random123 for Philox4x32-10.
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**32 - 1,) * 4, (2**32 - 1,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_known_answers(counter, key, expected):
    stream, seed = counter[2] + (counter[3] << 32), key[0] + (key[1] << 32)
    assert philox(U(counter[0]), U(counter[1]), U(stream), U(seed)) == expected


def normals(steps, draws, first_step=0, first_draw=0, seed=1):
    out = np.empty((2, steps, draws))
    streams = np.array([stream_number("a"), stream_number("b")])
    fill_normals(out, U(seed), streams, first_step, first_draw)
    return out


def test_normals_are_normal_and_independent():
    draws = 200_000
    z = normals(8, draws).reshape(16, draws)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    for rows in (z, z * z):
        off_diagonal = np.corrcoef(rows) - np.eye(16)
        assert np.abs(off_diagonal).max() < 4.5 / np.sqrt(draws)
    expected = z.size * 2 * special.ndtr(-4)
    assert abs((np.abs(z) > 4).sum() - expected) < 4 * np.sqrt(expected)


def test_a_number_depends_on_its_counter_alone():
    whole = normals(12, 100)
    np.testing.assert_array_equal(normals(4, 37, first_step=8, first_draw=13), whole[:, 8:, 13:50])
    words = philox(U(13), U(2), stream_number("b"), U(1))
    assert normal_pair(U(words[2]), U(words[3])) == tuple(whole[1, 10:, 13])
    assert not np.isin(normals(12, 100, seed=0), whole).any()


def test_unscrambled_sobol_points_are_scipys():
    points = sobol.sobol_uniforms(sobol._directions(50)[None], np.zeros((1, 50), "u4"), range(256))
    expected = stats.qmc.Sobol(50, scramble=False).random(256)
    np.testing.assert_allclose(points.T, expected, atol=1e-9)


def test_each_scrambled_replicate_is_a_net_of_its_own():
    points = sobol.sobol_uniforms(*sobol.scrambled_directions(20, 4, seed=0), range(4 * 64))
    for replicate in range(4):
        own = points[:, replicate::4]
        assert (np.sort((own * 64).astype(int)) == np.arange(64)).all()
        assert len(set(zip(*(own[:2] * 8).astype(int), strict=True))) == 64
    assert len(np.unique(points)) == points.size


SCORES = np.random.default_rng(1).uniform(-7, 7, 1500)


@pytest.mark.parametrize("degrees", [1e-4, 0.08, 1.0, 3.7, 400.0, 3e7])
def test_chi_square_tables_meet_their_stated_error(degrees):
    tables = central_tables(degrees, 3)
    for row in range(3):
        law = stats.chi2(degrees + 2 * row)
        inner = SCORES[np.abs(SCORES) < (7 if degrees < 1e6 else 4)]  # scipy's own reach
        exact = np.where(inner < 0, law.ppf(special.ndtr(inner)), law.isf(special.ndtr(-inner)))
        found = np.array([look_up(tables, row, z) for z in inner])
        assert np.abs(found - exact).max() <= 1.05 * TOLERANCE * max(law.std(), 1)


def test_the_mixture_table_is_a_non_central_chi_square():
    inner = SCORES[np.abs(SCORES) < 4]
    found = np.array([look_up(mixture_table(0.5, 24.0), 0, z) for z in inner])
    law = stats.ncx2(0.5, 48.0)
    assert np.abs(found - law.ppf(special.ndtr(inner))).max() <= 1.05 * TOLERANCE * law.std()
