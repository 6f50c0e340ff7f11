import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qrepeater import dephasing, fidelity_from_ages, read_ages, relaxation


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "ages.csv").write_bytes(text.encode(encoding))
        ages = read_ages(tmp_path / "ages.csv", **options)
        return dict(zip(ages.values, ages.weights / ages.weights.sum(), strict=True))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0\n1.5\n0\n3",
        "0, 1.5, 0, 3\n",
        "[0, 1.5, 0, 3]\n",
        "0 1.5 0 3\n",
        "0;1,5;0;3\n",
        "0,\n1.5,\n0,\n3,\n",
        "Simulation results, run 7\n0\n1.5\n\n0\n3\n",
        "Ages, run 7\n0\n1.5\n0\n3\n",
        *(
            f"{title}\n0\n1.5\n0\n3\n"
            for title in ("Results", "My simulation results", "NetSquid output", "Données mesurées")
        ),
        "Ages from my run\n0 1.5 0 3\n",
        "The age of each link\n0\n1.5\n0\n3\n",
        "# remark\n0.000e+00\n1.500e+00\n0.000e+00\n3.000e+00\n",
        " AGE \r\n0\r\n1,5\r\n0\r\n3\r\n",
        'run,Age,note\n1,0,\n2,1.5,age\n3,0,"two\nlines"\n4,3,x\n',
        ",age\n0,0\n1,1.5\n2,0\n3,3\n",
        "age,count\n3,1\n0,1\n1.5,1\n0,1\n",
        "# age count\n0 2\n1.5   1 \n 3 1\n",
        "sep=|\nage|counts\n0|2\n1.5|1\n3|1\n",
        "Age by run;;\n;;\nAge;Probability;\n0;0,5;\n1,500;0,25;\n3;0,25;\n;;\n",
        'age,probability\n"0","0,5"\n"1,5","0,25"\n"3","0,25"\n',
        "age\tcount\n0\t2\n1.5\t1\n３\t1\n",
    ],
)
def test_every_form_gives_the_same_distribution(read, text):
    assert read(text) == {0: 0.5, 1.5: 0.25, 3: 0.25}


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("Données mesurées", "cp1252"), ("Возраст связей", "cp1251"), ("測定結果の表", "cp932")],
)
def test_legacy_code_pages(read, title, encoding):
    assert read(f"{title}\nnote;age\n{title};1\n{title};2\n", encoding) == {1: 0.5, 2: 0.5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age\n1\n\n-2\n", "line 4: age must be at least 0, got -2"),
        ("1\n2\nthree\n", "line 3: age must be a number, got 'three'"),
        ("n/a\n1\n2\n", "line 1: age must be a number"),
        ("nan\n1\n2\n", "line 1: age must be a number"),
        *[
            (f"{heading}\n10\n20\n", "are the numbers under .* ages")
            for heading in (
                *("fidelity", "waiting_time", "Waiting time (steps)", "# waiting_time"),
                *("Wartezeit bis Erfolg", "waiting_time\n", "Ages, run 7\nsteps_taken"),
                *("Simulation time", "Simulation steps", "Fidelity by age", "count of each age"),
                *("run", "Experiment", "Run no."),
            )
        ],
        ("# age (ms)\n1\n2\n", "time steps"),
        *[
            (text, "say how often")
            for text in (
                "age,proportion\n0,0.7\n1,0.2\n2,0.1\n",
                "Anteil;age\n70 %;0\n20 %;1\n10 %;2\n",
                "tally,age\n1,0\n2,1\n3,2\n",
                "age,x\n0,7\n1,\n2,1\n",
                "side,age,x\nleft,0,0.4\nleft,1,0.1\nright,0,0.3\nright,1,0.2\n",
                "cutoff,age,n\n2,0,5\n2,1,3\n3,0,2\n3,1,1\n3,2,1\n",
                "age,p\n0,.5\n1,.5\n0,.2\n1,.8\n",
                "run,age,frequency\n1,0,9\n1,1,2\n2,0,8\n",
            )
        ],
        *[(f"age\n1\n{bad}\n", "line 3") for bad in ("nan", "inf", "1e999", "#N/A", "1_0", "10²")],
        ('age,note\n1,"a\nb"\n,c\n', "line 4: age must be a number, got an empty cell"),
        ('run,age\n1,"2\n3"\n', "line 2: age must be a number"),
        ("0,5\n1,3\n", "line 1.*add a header"),
        ("2\n1,5\n3\n", "line 2.*add a header"),
        ("1,5\n", "line 1.*add a header"),
        ("age\n3\n1,200\n", "line 3.*thousands separator"),
        ("age;count\n0;1.000\n1;20\n", "line 2.*thousands separator"),
        ("age;count\n0,5;1.000\n", "mix points and commas"),
        ("age,count\n0,0.5\n", "line 2: count must be a whole number"),
        ("age,count\n0,0\n", "add up to 0"),
        ("age,probability\n0,0.5\n1,0.3\n", "add up to 1.*got 0.8"),
        ("age,frequency\n0,50\n1,3\n", "'frequency' say how often"),
        ("age,cuont\n0,50\n1,3\n", "'cuont' say how often"),
        ("run,age\n1,2\n2,3\nTotal,5\n", "line 4: remove the summary row"),
        ("age (ms)\n1\n2\n", "time steps"),
        ("age in hours\n1\n2\n", "time steps"),
        ("age\n", "holds no ages"),
        ("\n\n", "holds no ages"),
        ("\u2003\n", "holds no ages"),
    ],
)
def test_bad_or_ambiguous_files_name_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_columns_that_label_rows_or_parts_are_no_weights(read):
    assert read("trial,age\n1,0\n2,1\n") == {0: 0.5, 1: 0.5}
    assert read("cutoff,age\n2,0\n2,1\n3,0\n3,1\n") == {0: 0.5, 1: 0.5}


def test_a_series_of_counts_is_not_taken_for_ages():
    counts = type("Series", (list,), {"name": "count"})([70, 30])
    with pytest.raises(ValueError, match="to_dict"):
        fidelity_from_ages(dephasing(t2=10), counts)


def test_the_user_can_name_the_columns(read):
    shares = read("age,Proportion\n0,0.7\n1,0.2\n2,0.1\n", weight_column="Proportion")
    assert fidelity_from_ages(dephasing(t2=10), shares).fidelity == pytest.approx(0.96539, abs=5e-6)
    named = {"age_column": "Storage steps", "weight_column": "share"}
    assert read("Storage steps;share\n0;75 %\n2;25 %\n", **named) == {0: 0.75, 2: 0.25}
    assert read("waiting_time\n10\n20\n", age_column="waiting_time") == {10: 0.5, 20: 0.5}
    assert read("age,count\n0,9\n1,3\n", weight_column=False) == {0: 0.5, 1: 0.5}
    assert read("ages,counts\n0,9\n1,3\n", weight_column="counts") == {0: 0.75, 1: 0.25}


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("age,share\n0,1\n", {"weight_column": "shares"}, "did you mean 'share'"),
        ("age\n0\n", {"age_column": "old"}, "no column 'old'"),
        ("0\n1\n", {"weight_column": "share"}, "no column 'age'"),
        ("age\n1\n", {"weight_column": "age"}, "must differ"),
        ("t_ms\n1\n", {"age_column": "t_ms"}, "time steps"),
    ],
)
def test_a_named_column_takes_effect_or_is_refused(read, text, columns, message):
    with pytest.raises(ValueError, match=message):
        read(text, **columns)


def test_row_numbers_and_constants_are_no_weights(read):
    assert read("run,age,nodes\n1,2.5,4\n2,0.5,4\n3,1,4\n4,7,4\n")[7] == 0.25


def test_ages_counted_from_one(read):
    assert read("1\n3\n", counted_from=1) == {0: 0.5, 2: 0.5}
    with pytest.raises(ValueError, match="line 2: age must be at least 1"):
        read("1\n0\n", counted_from=1)


def test_a_long_file_is_counted_exactly_and_keeps_its_line_numbers(read):
    ages = np.random.default_rng(1).integers(0, 50, 300_000)
    text = "age\n\n" + "\n".join(map(str, ages))
    assert read(text) == dict(enumerate(np.bincount(ages) / len(ages)))
    with pytest.raises(ValueError, match="line 300003:"):
        read(text + "\n-1")


@given(st.lists(st.floats(0, 100), min_size=1, max_size=20))
def test_mean_fidelity_matches_the_closed_form_and_its_bound(ages):
    def closed_form(age):
        return (1 + math.exp(-2 * age / 10)) / 2

    result = fidelity_from_ages(dephasing(t2=10), ages)
    assert result.mean_age == pytest.approx(np.mean(ages), abs=1e-12)
    assert result.fidelity == pytest.approx(np.mean(list(map(closed_form, ages))), abs=1e-12)
    assert result.fidelity_at_mean_age == pytest.approx(closed_form(np.mean(ages)), abs=1e-12)
    assert result.fidelity_at_mean_age <= result.fidelity + 1e-12


def test_a_file_a_mapping_and_weights_agree_with_the_plain_list(tmp_path):
    (tmp_path / "a").write_text("age,count\n0,3\n2,1\n")
    noise = dephasing(t2=10)
    plain = fidelity_from_ages(noise, [0, 0, 2, 0])
    assert fidelity_from_ages(noise, read_ages(tmp_path / "a")) == plain
    assert fidelity_from_ages(noise, {0: 0.75, 2: 0.25}) == plain
    assert fidelity_from_ages(noise, range(0, 3, 2), weights=[3, 1]) == plain


def test_noise_without_a_bound_gives_the_reason():
    result = fidelity_from_ages(relaxation(t1=10), [0, 1])
    decayed = 1 - math.exp(-1 / 10)
    assert result.fidelity == pytest.approx((1 + 1 - decayed + decayed**2 / 2) / 2, abs=1e-12)
    assert result.fidelity_at_mean_age is None
    assert "Pauli" in result.reason


@pytest.mark.parametrize(
    ("ages", "weights", "message"),
    [
        ([], None, "not empty"),
        ([1, math.nan], None, r"ages\[1\]"),
        ([[0, 5], [1, 3]], None, "flat list"),
        ([1, 2], [1], "one per age"),
        ([1, 2], [2, -1], r"weights\[1\]"),
        ([1, 2], [0, 0], "not all be 0"),
        ({1: 1}, [1], "their own weights"),
    ],
)
def test_bad_ages_or_weights(ages, weights, message):
    with pytest.raises(ValueError, match=message):
        fidelity_from_ages(dephasing(t2=10), ages, weights=weights)


@pytest.mark.parametrize(
    ("header", "rows", "ages"),
    [
        ("run,age,seconds", "1,0,0.4 2,3,0.9 3,0,0.2 4,1,0.7", [0, 3, 0, 1]),
        ("trial,age,x", "1,0,0.4 2,3,0.9 3,0,0.2 4,1,0.7", [0, 3, 0, 1]),
        ("age,attempts,episode", "0,7,0 1,9,1 2,4,2", [0, 1, 2]),
        (",age,fidelity", "0,0,1 1,3,0.8 2,0,1 3,1,0.9", [0, 3, 0, 1]),
        ("age,waiting_time,time (s)", "0.5,12,0.3 2.5,40,0.7", [0.5, 2.5]),
    ],
)
def test_a_log_counts_each_row_once(read, header, rows, ages):
    expected = {age: ages.count(age) / len(ages) for age in ages}
    assert read("\n".join([header, *rows.split()])) == expected


@pytest.mark.parametrize("header", [",age,x", "run,age,n", "id,age,times", "run,age,time_share"])
def test_numbered_rows_do_not_hide_a_histogram(read, header):
    with pytest.raises(ValueError, match="say how often"):
        read(f"{header}\n0,2,50\n1,0,30\n2,1,7\n")


def test_a_path_in_place_of_ages_points_to_the_reader(tmp_path):
    for path in ("ages.csv", tmp_path / "ages.csv"):
        with pytest.raises(TypeError, match="read_ages reads a file"):
            fidelity_from_ages(dephasing(t2=10), path)
