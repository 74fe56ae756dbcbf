import pytest

from qkdcore._errors import InputError
from qkdcore._input import read_yaml


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1e-10", 1e-10),
        ("1E3", 1000.0),
        ("-.5", -0.5),
        ("12", 12),
        ("'12'", "12"),
        ("!!str 12", "12"),
        ("True", True),
        ("~", None),
        ("", None),
        ("\t1 # a comment", 1),
        *[(text, text) for text in ["010", "1:30", "1_000", "0x10", "no", "on", "2024-01-02", ".nan", "0,5"]],
        ("[0.2,0.18]", [0.2, 0.18]),
        ("[0,0.18]", [0, 0.18]),
        ("[0, 1]", [0, 1]),
        ("[0,10,20]", [0, 10, 20]),
        ("{on: 1, 2: 3}", {"on": 1, "2": 3}),
    ],
)
def test_values(save, written, value):
    read = read_yaml(save(f"key: {written}\n", "a.yaml"))["key"]
    assert (read, type(read)) == (value, type(value))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("a.yaml", "---\r\na: µ\r\nb: [1e-3]\r\n---\r\n"), ("a.json", '{\r\n\t"a": "µ", "b": [1e-3]}')],
)
def test_encodings(save, name, text, encoding):
    assert read_yaml(save(text, name, encoding)) == {"a": "µ", "b": [0.001]}


@pytest.mark.parametrize("name", ["a.json", "a.yaml"])
def test_compact_json(save, name):
    assert read_yaml(save('{"a":[0,1]}', name)) == {"a": [0, 1]}


def test_aliases_are_copies_and_merges_yield_to_own_keys(save):
    read = read_yaml(save("a: &x {p: [1], q: 2}\nb: *x\nc: {q: 3, <<: *x}", "a.yaml"))
    assert read == {"a": {"p": [1], "q": 2}, "b": {"p": [1], "q": 2}, "c": {"p": [1], "q": 3}}
    assert read["a"]["p"] is not read["b"]["p"]


ALIAS_TOWER = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
ALIAS_CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  b: 1\n  b: 2", 'a.yaml, line 3, column 3: the key "b" is given twice'),
        ("a:\n\tb: 1", "line 2.*spaces, not tabs"),
        ("a:\n  b:\xa01\n  c: 2", "no-break space"),
        ('a: "C:\\Users\\me.csv"', "write paths with /"),
        ("a: [1", "not valid YAML"),
        ("a: 1\nb: \x07", "line 2.*control character"),
        ("a: [0,2, 0,18]", 'line 1, column 5: "0,2" .*decimal comma'),
        ("a: [0,1]", "decimal comma"),
        ("a: [0,1,0,1]", "decimal comma"),
        ("a: [0.5, 12,5%]", "decimal comma"),
        ("a: {b: 0,5}", "decimal comma"),
        ("a: 1\n---\na: 2", "line 2.*second document"),
        ("a: !!python/tuple [1]", "tag .* is not supported"),
        ("[1]: 2", "key must be plain text"),
        ("a: {<<: 1}", "only mappings"),
        ("# nothing", "empty"),
        ("- 1", "expected sections"),
        ("a: &x [*x]", "contains itself"),
        ("b: &x 1\na: &x [*x]", "contains itself"),
        (ALIAS_TOWER, "limit of 500,000 values"),
        (ALIAS_CHAIN, "limit of 30 levels"),
        (f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 1000}]", "limit of 500,000 values"),
        ("a: " + "[" * 100_000, "limit of 30 levels|nesting depth"),
        ("a: " + "[" * 40 + "]" * 40, "limit of 30 levels"),
        ("#" * 10_000_001, "limit of 10 MB"),
    ],
    ids=lambda value: ascii(value[:25]),
)
def test_refused_yaml(save, text, message):
    with pytest.raises(InputError, match=message):
        read_yaml(save(text, "a.yaml"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1, "a": 2}', 'key "a" is given twice'),
        ('{"a": 1,\n}', "a.json, line .*trailing commas"),
        ('{"a": [0,1, 0,1]}', "decimal comma"),
        ("", "empty"),
        ('{"a":' * 40 + "1" + "}" * 40, "limit of 30 levels"),
        ("[" * 100_000, "limit of 30 levels"),
        ('{"a": [' + "0.0," * 500_000 + "0]}", "limit of 500,000 values"),
    ],
    ids=lambda value: value[:25],
)
def test_refused_json(save, text, message):
    with pytest.raises(InputError, match=message):
        read_yaml(save(text, "a.json"))
