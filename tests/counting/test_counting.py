"""`count` and `volume`: each method against enumeration, against the others, and against published values."""

import math
import pickle
import signal
import subprocess
import sys
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import all_tables, needs_shared, published_values

from ctables import BudgetError, _count, count, volume
from ctables._counting import choice, series
from ctables._counting import tables as shrinking
from ctables._counting.tables import Limits, Tables, split

HAIR_EYE = [220, 215, 93, 64], [108, 286, 71, 127]


def brute_force(rows, cols, even=False, lower=0, upper=np.inf):
    tables = all_tables(rows, cols, lower, upper)
    return int((~(tables % 2 * np.asarray(even)).any(axis=(1, 2))).sum())


def by_every_plan(tables, time=3e8):
    """The result of each plan that is on offer, by the name of its planner."""
    limits = Limits(time=time)
    return [
        (planner.__name__, plan.run())
        for planner in choice.AUTO
        for plan in planner(tables, limits, math.inf)
        if plan.fits(limits)
    ]


def random_request(rng, lines, largest):
    """Margins with caps and a mask of each kind that the methods tell apart."""
    m, n = rng.integers(2, lines + 1, 2)
    kind = rng.integers(6)
    cap = largest if kind == 0 else rng.choice([1, 1, 2, largest, 10 * largest])
    caps = np.full((m, n), 100 * largest if kind == 0 else cap)
    if kind == 1:
        caps = rng.integers(0, largest + 2, (m, n))
    if kind == 2:
        np.fill_diagonal(caps, 0)
    even = rng.random((m, n)) < rng.choice([0, 0, 0.2, 0.7])
    table = rng.integers(0, np.minimum(caps, largest) + 1)
    table -= table % 2 * even * (rng.random() < 0.8)
    return Tables(tuple(table.sum(axis=1).tolist()), tuple(table.sum(axis=0).tolist()), caps, even)


@st.composite
def requests(draw):
    m, n = draw(st.integers(1, 4)), draw(st.integers(1, 4))

    def grid(values):
        return np.array(draw(st.lists(values, min_size=m * n, max_size=m * n))).reshape(m, n)

    table = grid(st.integers(0, 24 // (m * n) + 1))
    options = {
        "even": grid(st.sampled_from([False, False, True])),
        "lower": draw(st.sampled_from([1, grid(st.sampled_from([0, 0, 0, 1, 2]))])),
        "upper": draw(st.sampled_from([1, 2, 3, grid(st.sampled_from([0, 1, 2, 3, 4, np.inf]))])),
    }
    return table.sum(axis=1), table.sum(axis=0), {k: v for k, v in options.items() if draw(st.booleans())}


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(requests())
def test_count_agrees_with_brute_force(request):
    rows, cols, options = request
    expected = brute_force(rows, cols, **options)
    for method in "auto", "vertex", "dynamic":
        assert count(rows, cols, method=method, **options) == expected


def test_every_plan_agrees_with_brute_force():
    rng, used = np.random.default_rng(1), set()
    for _ in range(300):
        whole = random_request(rng, 4, 2)
        assert choice.count_tables(whole, Limits()) == brute_force(
            whole.rows, whole.cols, whole.even, upper=whole.caps
        )
        for part in split(whole) or ():
            expected = brute_force(part.rows, part.cols, part.all_even(), upper=part.all_caps())
            assert expected < 2**part.bits
            for name, result in by_every_plan(part):
                assert result == expected, (name, part)
                used.add(name)
    assert used == {planner.__name__ for planner in choice.AUTO}


@pytest.mark.parametrize(("lines", "largest"), [(3, 200), (4, 12), (6, 2), (11, 1)])
def test_plans_agree_with_each_other_beyond_enumeration(lines, largest):
    rng, compared = np.random.default_rng(lines), 0
    for _ in range(40):
        for part in split(random_request(rng, lines, largest)) or ():
            results = [(name, value) for name, value in by_every_plan(part, 2e7) if value is not None]
            assert len({value for _, value in results}) <= 1, (results, part)
            compared += len({name for name, _ in results}) > 1
    assert compared >= 15


@pytest.mark.parametrize(
    ("rows", "cols", "upper", "expected"),
    [
        # Miller and Harrison (2013): Diaconis and Gangolli's 5x3 margins, and hair and eye colour
        ([10, 62, 13, 11, 39], [65, 25, 45], None, 239382173),
        (*HAIR_EYE, None, 1225914276768514),
        # Beck and Pixton (2003)
        (
            [30201, 59791, 70017, 41731, 58270],
            [81016, 68993, 47000, 43001, 20000],
            None,
            24640538268151981086397018033422264050757251133401758112509495633028,
        ),
        ([10] * 10, [10] * 10, None, 66880713903767740581650957184096513655153),  # OEIS A110058
        ([6] * 12, [6] * 12, 1, 64051375889927380035549804336),  # OEIS A058527
        ([1] * 10, [1] * 10, 1 - np.eye(10), 1334961),  # OEIS A000166
        # Inputs that break other libraries
        ([90], [25, 65], None, 1),
        ([0, 30], [0, 0, 30], None, 1),
        ([0, 0], [0, 0, 0], None, 1),
        ([10**10] * 2, [10**10] * 2, None, 10**10 + 1),
        ([2.0, 3.0], [1.0, 4.0], None, 2),
        ([3, 1], [2, 2], 1, 0),
        ([3, 3, 0], [3, 2, 1], 1, 0),
        ([1, 1, 1], [1, 1, 1], [[0, 1, 1]] * 3, 0),
        ([1, 1, 1], [1, 1, 1], [[1, 1, 0], [0, 1, 1], [1, 0, 1]], 2),
        ([7, 3, 2, 1], [2, 9, 2], None, 64),
        ([1, 2, 3, 4], [1, 2, 3, 4], None, 261),
        ([3, 2, 1, 2], [3, 2, 1, 1, 1], 1, 58),
        ([2, 2], [1, 1, 1, 1], None, 6),
    ],
)
def test_known_counts(rows, cols, upper, expected):
    result = count(rows, cols, upper=upper)
    assert type(result) is int
    assert result == expected == count(cols, rows, upper=None if upper is None else np.transpose(upper))


SLOW = ("miller_harrison", "A110058_13x13")
"""These take seconds each, by methods that the other values exercise."""


@needs_shared
def test_published_values():
    refused = []
    for name, entry in published_values().items():
        kind, rows, cols = entry["kind"], entry["rows"], entry["cols"]
        if kind in ("estimate", "pvalue") or name.startswith(SLOW):
            continue
        upper = 1 if "binary" in kind else np.inf
        if "zero_diagonal" in kind:
            upper = np.where(np.eye(len(rows)), 0, upper)
        try:
            if kind == "volume":
                assert volume(rows, cols) == Fraction(entry["relative_volume"]), name
            else:
                assert count(rows, cols, upper=upper) == int(entry["value"]), name
        except BudgetError:
            refused.append(name)
    assert refused == ["birkhoff_7", "birkhoff_9", "birkhoff_10"]


@pytest.mark.parametrize("s", [10**6, 2**62, 2**64 - 1, 10**40])
def test_margins_of_any_size(s):
    magic = (s + 1) * (s + 2) * (s * s + 3 * s + 4) // 8  # MacMahon's formula
    assert count([s] * 3, [s] * 3) == magic
    assert count([s + 3] * 3, [s + 3] * 3, lower=1) == magic
    assert count([2 * s] * 3, [2 * s] * 3, upper=s) == magic
    assert count([4 * s] * 3, [4 * s] * 3, lower=s) == magic
    assert count([2 * s] * 3, [2 * s] * 3, even=True) == magic
    off_diagonal = [[0, np.inf, np.inf], [np.inf, 0, np.inf], [np.inf, np.inf, 0]]
    assert count([s] * 3, [s] * 3, upper=off_diagonal) == s + 1
    assert count([s] * 3, [s] * 3, upper=off_diagonal, even=np.eye(3, k=1, dtype=bool)) == s // 2 + 1
    assert count([s] * 3, [s] * 3, upper=s // 3 - 1) == 0
    blocks = [[s, s, 0, 0], [s, s, 0, 0], [0, 0, s, s], [0, 0, s, s]]
    assert count([s] * 4, [s] * 4, upper=blocks) == (s + 1) ** 2


def test_parities_of_a_cell_add_up_on_huge_margins():
    rng = np.random.default_rng(2)
    table = rng.integers(1, 10**17, (4, 4))
    rows, cols, even = table.sum(axis=1), table.sum(axis=0), np.zeros((4, 4), bool)
    for i, j in [(0, 0), (1, 0), (2, 3), (3, 1), (2, 2), (1, 1), (0, 3), (3, 2)]:
        whole = count(rows, cols, even=even)
        even[i, j] = True
        if_odd = count(rows - (np.arange(4) == i), cols - (np.arange(4) == j), even=even)
        assert 0 < if_odd == whole - count(rows, cols, even=even)


def test_narrow_types_do_not_overflow():
    assert count(*(np.array(side, np.uint8) for side in ([200, 200], [250, 150]))) == 151
    assert count(np.full(2, 2**31 - 1, np.int32), np.full(2, 2**31 - 1, np.int32)) == 2**31
    assert count(np.full(2, 2**64 - 1, np.uint64), [2**64 - 1] * 2, upper=np.uint64(2**64 - 2)) == 2**64 - 2


def test_two_rows_with_many_columns():
    cols = np.random.default_rng(3).integers(1000, 4000, 120).tolist()
    top, prime = sum(cols) // 21, 2**31 - 1
    ways = np.zeros(top + 1, np.int64)
    ways[0] = 1
    for c in cols:
        ways = ways.cumsum()
        ways[c + 1 :] -= ways[: -c - 1].copy()
        ways %= prime
    assert count([top, sum(cols) - top], cols) % prime == ways[top]
    assert count([4000, 6000], [1] * 10000) == math.comb(10000, 4000)
    assert count([5, 40 * 10**30 - 5], [10**30] * 40) == math.comb(44, 5)


def test_a_dominant_line_costs_nothing():
    assert count([10**30 - 60] + [3] * 20, [10**29] * 10) == math.comb(12, 3) ** 20
    ones = [10**30] + [1] * 30  # the other cells are a partial matching
    assert count(ones, ones) == sum(math.comb(30, k) ** 2 * math.factorial(k) for k in range(31))


def test_unit_margins_need_no_table_of_cells():
    assert count([1] * 20000, [1] * 20000, upper=1) == math.factorial(20000)
    assert count([300, 200, 100], [1] * 600) == math.comb(600, 300) * math.comb(300, 100)
    assert count([299] * 300, [299] * 300, upper=1) == math.factorial(300)


def test_a_long_count_prints():
    limit = sys.get_int_max_str_digits() if hasattr(sys, "get_int_max_str_digits") else None
    result, expected = count([1] * 2000, [1] * 2000), math.factorial(2000)
    digits = str(Decimal(expected))
    assert isinstance(result, int)
    assert result == expected
    assert len(digits) > 4300
    assert str(result) == repr(result) == f"{result}" == f"{result:d}" == str([result])[1:-1] == digits
    assert f"{result:,}".replace(",", "") == f"{result:_d}".replace("_", "") == digits
    assert f"{result:.3e}" == "3.316e+5735"
    assert f"{result:x}" == f"{expected:x}"
    assert limit is None or sys.get_int_max_str_digits() == limit


def test_a_long_volume_prints():
    result = volume([1000, 1000], [1] * 2000)
    above, below = (str(Decimal(part)) for part in result.as_integer_ratio())
    assert isinstance(result, Fraction)
    assert len(below) > 4300
    assert str(result) == f"{result}" == f"{result.numerator}/{result.denominator}" == f"{above}/{below}"
    assert repr(result) == f"Fraction({above}, {below})"
    assert f"{result:.3e}" == "3.090e-2"
    assert pickle.loads(pickle.dumps(result)) == result == result * 1


def test_zero_diagonal():
    assert count([1] * 10, [1] * 10, zero_diagonal=True) == 1334961  # OEIS A000166
    assert count([3], [3], zero_diagonal=True) == count([2] * 3, [2] * 3, zero_diagonal=True, lower=1) == 0
    assert count([10**30] * 3, [10**30] * 3, zero_diagonal=True) == 10**30 + 1
    rows, cols = [6, 4, 2, 4], [4, 4, 6, 2]
    for upper, even in (2, False), ([3, 9, 2, 1], False), (5, True), (9, np.eye(4, k=1, dtype=bool)):
        expected = brute_force(rows, cols, even, upper=upper * (1 - np.eye(4)))
        assert count(rows, cols, upper=upper, even=even, zero_diagonal=True) == expected > 0
    with pytest.raises(ValueError, match="square"):
        count([2, 2], [4], zero_diagonal=True)


def test_labels_are_aligned():
    pd = pytest.importorskip("pandas")
    rows, cols = pd.Series([5, 2, 3], list("abc")), pd.Series([1, 3, 6], list("xyz"))
    upper = pd.DataFrame([[1, 1, 4], [0, 2, 2], [1, 3, 1]], rows.index, cols.index)
    expected = brute_force(rows, cols, upper=upper.to_numpy())
    assert count(rows, cols, upper=upper.iloc[::-1, [1, 2, 0]]) == expected
    by_row = pd.Series([2, 4, 1], list("cab"))
    assert count(rows, cols, upper=by_row) == brute_force(rows, cols, upper=[[4], [1], [2]])
    assert count(rows, cols, even=by_row == 1) == brute_force(rows, cols, even=[[0], [1], [0]])
    with pytest.raises(ValueError, match="labels"):
        count(rows, cols, upper=upper.rename(index={"a": "q"}))


def test_one_cap_splits_as_the_flow_does():
    rng = np.random.default_rng(4)
    for _ in range(300):
        m, n, cap = *rng.integers(2, 7, 2), int(rng.integers(1, 4))
        nested = np.add.outer(rng.random(m), rng.random(n)) + 0.15 * rng.random((m, n))
        table = np.clip(np.rint(4 * cap * (nested - 1)), 0, cap + (rng.random() < 0.2)).astype(int)
        rows, cols = (tuple(table.sum(axis=axis).tolist()) for axis in (1, 0))
        found = [
            None if blocks is None else sorted((sorted(b.rows), sorted(b.cols)) for b in blocks)
            for split_up in (shrinking._blocks_under_one_cap, shrinking._blocks_by_flow)
            for blocks in [split_up(Tables(rows, cols, np.array([[cap]])))]
        ]
        assert found[0] == found[1]


def test_many_lines_need_nothing_m_by_n():
    n = 10**5
    tracemalloc.start()
    try:
        for options in {"even": True}, {"even": np.arange(n) % 2}, {"zero_diagonal": True}:
            with pytest.raises(BudgetError, match="estimate_count") as refusal:
                count(np.full(n, 50), np.full(n, 50), **options)
            assert "raise max_memory" not in str(refusal.value)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()
    assert count([2] * 20_000, [2] * 20_000, even=True) == math.factorial(20_000)
    assert count(range(20_000), range(20_000), upper=1) == 1


@pytest.mark.parametrize(("rows", "cols"), [([18, 5, 2, 4, 3], [14, 18]), ([5, 4, 4, 3] * 3, [6] * 8)])
def test_the_cycle_sum_keeps_to_its_prediction(rows, cols, monkeypatch):
    products, multiply, longest = [], series._multiply, min(max(rows), max(cols))
    monkeypatch.setattr(
        series, "_multiply", lambda a, b, *rest: products.append(len(a) * len(b)) or multiply(a, b, *rest)
    )
    plan = next(series.cycle_plans(Tables(tuple(rows), tuple(cols)), Limits(), math.inf))
    tracemalloc.start()
    try:
        result = plan.run()
        assert tracemalloc.get_traced_memory()[1] < plan.memory
    finally:
        tracemalloc.stop()
    assert (
        0.5
        < sum(products) / sum(series._expansion(side, longest, math.inf)[0] for side in (rows, cols))
        < 1.3
    )
    assert result == count(rows, cols, method="dynamic")


def test_primes_cover_the_bound():
    for bits, width in (1, 62), (61.995, 62), (62, 62), (5000, 38):
        primes = _count.primes_for(bits, width)
        assert len(set(primes)) == len(primes)
        assert max(primes) < 2**width
        assert math.log2(math.prod(primes)) > bits
        value = math.prod(primes) - 2
        assert _count.combine([value % prime for prime in primes], primes) == value


@pytest.mark.parametrize(
    ("rows", "cols", "options"),
    [
        ([10**6] * 8, [10**6] * 8, {}),
        ([150] * 30, [150] * 30, {}),
        ([50] * 100, [50] * 100, {"upper": 1}),
        ([10] * 1000, [10] * 1000, {}),
        ([10**30] * 2000, [10**30] * 2000, {}),
        ([100] * 20, [100] * 20, {"even": np.eye(20, dtype=bool)}),
        ([10] * 10, [10] * 10, {"method": "vertex"}),
        (*HAIR_EYE, {"method": "cycles"}),
    ],
)
def test_hopeless_requests_point_to_the_estimate(rows, cols, options):
    with pytest.raises(BudgetError, match=r"would take .* estimate_count"):
        count(rows, cols, **options)


def test_the_time_limit_is_for_all_blocks_together():
    blocks = np.kron(np.eye(60), np.full((13, 13), 13))
    with pytest.raises(BudgetError, match="60 independent blocks"):
        count([13] * 780, [13] * 780, upper=blocks)


def test_max_memory():
    margins = [10] * 10, [10] * 10
    with pytest.raises(BudgetError, match="raise max_memory") as refusal:
        count(*margins, max_memory=10**6)
    assert count(*margins, max_memory=refusal.value.remedies[0].value) == count(*margins)
    assert count(*margins, max_memory=1.6e6) == count(*margins)  # one prime at a time
    tracemalloc.start()
    try:
        count([4] * 20, [4] * 20, method="cycles", max_memory=3 * 10**6)
        assert tracemalloc.get_traced_memory()[1] < 3 * 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_a_signal_interrupts_each_kernel():
    script = """
import signal, time
from ctables import count
count([1, 1], [1, 1])
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
for rows, cols, options in [
    ([10**6] * 6, [10**6] * 6, {}),
    ([13] * 13, [13] * 13, {}),
    ([200] * 4, [80] * 10, {"method": "dynamic", "even": [[1], [0], [0], [0]]}),
    ([11] * 22, [11] * 22, {"upper": 1}),
    ([4] * 100, [4] * 100, {"method": "cycles"}),
]:
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
    start = time.process_time()
    try:
        count(rows, cols, **options)
    except KeyboardInterrupt:
        print(time.process_time() - start < 1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["True"] * 5, done.stderr


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rows": [1.5, 3.5]}, ValueError, r"rows\[0\] is 1.5"),
        ({"rows": [2, 4]}, ValueError, "same total"),
        ({"even": [[2, 0], [0, 0]]}, ValueError, "even must hold True and False, not 2"),
        ({"even": [True] * 3}, ValueError, r"even has shape \(3,\)"),
        ({"even": "yes"}, TypeError, "even"),
        ({"upper": 1.5}, ValueError, "upper is 1.5"),
        ({"upper": np.ones((3, 3))}, ValueError, r"upper has shape \(3, 3\)"),
        ({"lower": -1}, ValueError, "lower is -1"),
        ({"lower": np.inf}, ValueError, "lower must be finite"),
        ({"method": "fast"}, ValueError, "'fast'"),
        ({"method": "cycles", "even": [[1, 0], [0, 0]]}, ValueError, "same range in every cell"),
        ({"max_memory": 0}, ValueError, "max_memory"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        count(**{"rows": [2, 3], "cols": [2, 3], **options})


def test_bounds_are_left_as_they_were():
    upper = np.array([[9, 1], [1, 9]])
    assert count([2, 2], [2, 2], upper=upper) == 2
    assert upper.tolist() == [[9, 1], [1, 9]]


def test_birkhoff_volumes():
    # Beck and Pixton (2003); OEIS A037302 over (n - 1)^2 factorial
    for n, simplices in (2, 1), (3, 3), (4, 352), (5, 4718075):
        assert volume([1] * n, [1] * n) == Fraction(simplices, math.factorial((n - 1) ** 2))
    with pytest.raises(BudgetError, match="estimate_volume"):
        volume([1] * 10, [1] * 10)


@pytest.mark.parametrize("shape", [(2, 2), (2, 7), (5, 2), (3, 3), (3, 4)])
def test_volume_leads_the_counting_polynomial(shape):
    table = np.random.default_rng(shape).integers(1, 4, shape)
    rows, cols, d = table.sum(axis=1), table.sum(axis=0), (shape[0] - 1) * (shape[1] - 1)
    counts = np.array([count(t * rows, t * cols, method="dynamic") for t in range(d + 1)], dtype=object)
    assert volume(rows, cols) == Fraction(np.diff(counts, d)[0], math.factorial(d))


def test_volume_of_other_numbers():
    third = Fraction(1, 3)
    assert volume([third] * 3, [third] * 3) == third**4 / 8
    assert volume([Decimal("0.1"), Decimal("0.2")], [Decimal("0.15")] * 2) == Fraction(1, 10)
    assert volume([10**30] * 3, [10**30] * 3) == 10**120 // 8
    rounded = volume([0.1, 0.2, 0.3], [0.3, 0.3])
    assert isinstance(rounded, float)
    assert rounded == pytest.approx(0.02, rel=1e-14)
    assert volume([1e-100] * 3, [1e-100] * 3) == Fraction(1e-100) ** 4 / 8  # too small for a float
    assert volume([0.1, 0.2], [0.3]) == 1
    assert volume([1e22, 1e23], [5.5e22] * 2) == 1e22
    assert volume([0, 2, 2], [2, 2]) == 0
    with pytest.raises(ValueError, match="same total"):
        volume([1, 2], [Fraction(3, 2), 1])
    with pytest.raises(ValueError, match="same total"):
        volume([0.1, 0.2], [0.1, 0.3])
