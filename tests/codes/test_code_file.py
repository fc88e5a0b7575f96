import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fountainnet._errors import UsageError
from fountainnet.codes.catalog import load_code
from fountainnet.codes.code_file import CodeFile, read_code_file

TABLE = {1: 0.1, 2: 0.5, 30: 0.4}

# Never edit this: every release must go on reading it.
VERSION_1 = """{
  "format": "fountainnet-code",
  "version": 1,
  "tournament": 3,
  "memory": true,
  "degrees": {
    "1": 0.1,
    "2": 0.5,
    "30": 0.4
  },
  "about": {"anything": ["at", "all"]}
}
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def test_version_1_opens(saved):
    assert read_code_file(saved(VERSION_1)) == CodeFile(TABLE, 3, True)


def test_a_written_file_reads_back(saved):
    file = CodeFile({1: 1e-6, 2: 1 / 3, 1000: 0.25}, 7)
    assert read_code_file(saved(file.to_json({"note": "é"}))) == file


def test_a_file_carries_its_tournament_unless_told_otherwise(saved):
    path = saved(VERSION_1)
    assert load_code(path).recipe(100).tournament == 3
    assert load_code(str(path), 1).recipe(100).tournament == 1


@pytest.mark.parametrize(
    "content",
    [
        "1,0.1\n2,0.5\n30,0.4",
        "\ufeffdegree,probability\r\n1,0.1\r\n2,0.5\r\n30,0.4\r\n,\r\n",
        "sep=;\nGrad;Anteil\n1;0,1\n2;0,5\n30;0,4\n",
        'My code, tuned; final\n\n"degree","share"\n"1","0,1"\n"2","0,5"\n"30","0,4"\n',
        "d\tp\n1\t10%\n2\t50 %\n30\t4.0E-01\n".encode("utf-16"),
        "Probabilité,x\n1,.1\n2,.5\n30,.4\nTotal,1\n".encode("cp1252"),
        "probability,degree\n0.1,1\n0.5,2\n0.4,30\n",
        ",degree,weight\n0,1,0.1\n1,2,0.5\n2,30,0.4\n",
        "# comment\n  1   0.1\n  2   0.5\n  3   0\n 30.0 0.4\n",
        ",,\n,1,0.1\n,30,0.4\n,2,0.5\n",
        '{"1": 0.1, "2": "0.5", "30": 0.4}',
        '```json\n// mine\n{"1": 0.1, "2": 0.5, "30": 0.4}\n```\n',
        '{"degrees": [[1, 0.1], [2, 0.5], [30, 0.4]]}',
    ],
)
def test_tables_as_people_save_them(saved, content):
    assert read_code_file(saved(content)) == CodeFile(TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no degrees found"),
        ("degree,p\n1,0.5\n\n2,half\n", "line 4: the weight 'half' is not a number"),
        ("l,0.5\n1,0.5\n", "line 1: the degree 'l' is not a number"),
        ("1,0.5\n2.5,0.5\n", "line 2: the degree 2.5 is not a whole number"),
        ("1,0.5\n0,0.5\n", "line 2: the degree 0"),
        ("1,0.5\n2,-0.5\n", "line 2: the weight -0.5 is negative"),
        ("1,0.5\n2,0.1\n2,0.4\n", "line 3: degree 2 is given twice"),
        ("degree,weight\n1,0,5\n2,0,5\n", "line 2: expected a degree and a weight"),
        ("1,0.5\n2\n", "line 2: expected a degree and a weight"),
        ("1;500\n2;1,500\n", "line 2: the weight 1,500 is ambiguous"),
        ("1,0.5\n2,1e999\n", "line 2: .* too large"),
        ("2,0.5\n3,0.5\n", "degree 1 needs some weight"),
        (b"PK\x03\x04\x14\x00\x06\x00" + b"x" * 40, "save the table as CSV"),
        (VERSION_1.replace('"version": 1', '"version": 2, "new": 1'), "version 2.*upgrade"),
        (VERSION_1.replace("tournament", "tournement"), "line 4: unknown field 'tournement'"),
        (VERSION_1.replace(": 3,", ": 65,"), 'line 4: "tournament" must be'),
        (VERSION_1.replace("true", '"no"'), "line 5: .*true or false"),
        (VERSION_1.replace("0.5", "NaN"), "line 8: the weight 'nan' is not a number"),
        (VERSION_1.replace('"30"', '"2"'), "line 9: degree 2 is given twice"),
        (VERSION_1.replace("0.5,", "0.5"), "line 9: not valid JSON"),
        ("[\n[1, 0.5],\n[2, null]\n]", "line 3: the weight"),
        ('{"version": 1}', "expected a table"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_malformed_table_names_the_line_and_the_cause(saved, content, message):
    with pytest.raises(UsageError, match=message):
        read_code_file(saved(content))


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(st.text('0123456789,;.%e-"\n\t {}[]:', max_size=30), st.sampled_from(["", "1,1\n", '{"1":']))
def test_any_text_gives_a_usable_code_or_a_usage_error(saved, text, start):
    try:
        code = load_code(saved(start + text))
    except UsageError:
        return
    assert code.recipe(10).degrees[0] == 1
