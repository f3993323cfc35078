import pytest
import yaml

from mvdensity_workflow.config import yaml_size
from mvdensity_workflow.config.yaml_file import check_command_line, read_yaml


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "config.yaml").write_bytes(f"seed: 1\n{text}\n".encode())
        return read_yaml(tmp_path / "config.yaml")

    return read


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("sizes: [2,048, 4,096]", "2048"),
        ("sizes: [1,000]", "1000"),
        ("sizes: [100,1,000,000]", "1000000"),
        ("sizes: [16,384, 32,768]", "16384"),
        ("sizes: [16,384]", "16384"),
        ("sizes: [500, 1,500]", "1500"),
        ("sizes: [2,500, 1,500]", "2500"),
        ("sizes: [1,500,2,500]", "1500"),
        ("experiments: {a: {sizes: [512, 1,024]}}", "1024"),
        ("times: [1,500, 2,500]", "1500"),
        ("domain: [-1,000.5, 0]", "-1000.5"),
        ("grid: {points: 1,000, min: 0}", "1000"),
    ],
)
def test_thousands_separators_are_refused(read, text, number):
    with pytest.raises(ValueError, match=f"line 2: .* thousands separator.* write {number},"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "sizes: [64,128,256]",
        "sizes: [100,200,400]",
        "sizes: [400,200,100]",
        "sizes: [400,100,200]",
        "sizes: [128,256, 512]",
        "sizes: [128,256,512,1024]",
        "sizes: [1024,512,256]",
        "sizes: [10,100]",
        "sizes: [16, 384]",
        "sizes: [2048, 4096]",
        "sizes:\n- 16\n- 384",
        "domain: [0,100]",
        "domain: [[-100,100], [1,200]]",
        "values: [16,384]",
        "values: [1,100,2,200]",
        "values: [5,100, 2]",
        "values: [0.5,100, a,b]",
        "grid: {min: 1,max: 100,points: 200}",
    ],
)
def test_lists_without_spaces_are_read(read, text):
    assert read(text) == {"seed": 1, **yaml.safe_load(text)}


def test_a_target_after_the_config_file_is_named_as_such(read, tmp_path, monkeypatch):
    read("")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=r"verify: no such file. A target goes before"):
        check_command_line(["--configfile", "config.yaml", "verify"])


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("sweep: {rate: 1:5}", "sweep.rate"),
        ("sweep: {rate: [1, 1:2:10]}", "sweep.rate.1"),
        ("parameters: {a: -1:30}", "parameters.a"),
        ("parameters: {a: [[0:1.5]]}", "parameters.a.0.0"),
        ("horizon: 1:30.5", "horizon"),
        ("title: 12:30", "title"),
        ("experiments: {1:5: {}}", "experiments.1:5"),
    ],
)
def test_numbers_in_base_60_are_refused(read, text, key):
    with pytest.raises(ValueError, match=f"yaml: {key}: line 2: .* base 60.* quotes"):
        read(text)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *[("-.5", -0.5), ("+.5", 0.5), (".5", 0.5), ("-.5e1", -5.0), ("1e-2", 0.01), ("1.e2", 1e2)],
        *[("08", 8), ("-08", -8), ("+09", 9), ("0089", 89), ("08.5", 8.5), ("0", 0), ("00", 0)],
        *[("010", 10), ("-010", -10), ("+010", 10), ("0_10", 10), ("1_000", 1000), ("0x1f", 31)],
        *[("yes", True), ("No", False), ("on", True), ("OFF", False), ("true", True)],
        *[("'08'", "08"), ('"-.5"', "-.5"), ("'1:5'", "1:5"), ("!!str 08", "08")],
        *[("!!str 1:5", "1:5"), ("f.py:g", "f.py:g"), ("08a", "08a"), ("-.5.csv", "-.5.csv")],
    ],
)
def test_scalars_are_read_as_they_are_meant(read, written, meant):
    found = read(f"parameters: {{a: {written}}}\nsweep: {{weights: [{written}]}}")
    assert repr(found["parameters"]) == repr({"a": meant})
    assert repr(found["sweep"]) == repr({"weights": [meant]})


def test_a_name_such_as_08_keeps_its_spelling(read):
    found = read("output: 09\nexperiments: {08: {title: -.5, columns: [08], steps: 08}}")
    assert found["output"] == "09"
    assert found["experiments"] == {"08": {"title": "-.5", "columns": ["08"], "steps": 8}}


def test_a_long_row_of_digits_is_read(read):
    """A pattern that can split the digits in many ways would take an hour here."""
    text = "1" * 500_000 + "x"
    assert read(f"a: {text}")["a"] == text


def chain(first, later, count, separator="\n"):
    """Anchored values, each of which is `later` with an alias to the one before for each @."""
    values = [first, *(later.replace("@", f"*a{k}") for k in range(count))]
    return separator.join(f"a{k}: &a{k} {value}" for k, value in enumerate(values))


NINE = ", ".join("@" * 9)
OVERSIZED = {
    "nested aliases": (chain("x", f"[{NINE}]", 9), "line 8: .* 100,000 entries"),
    "aliases in a key": (f"? {{{chain('x', f'[{NINE}]', 9, ', ')}}}\n: 1", "line 2: a key must"),
    "an alias as a key": ("a: &a [1]\n*a : 1", "line 3: a key must be a name"),
    "merge keys": (chain("{x: 1}", f"{{<<: [{NINE}]}}", 9), "100,000 entries"),
    "a list in itself": ("a: &a [*a]", r"line 2: the alias \*a lies within"),
    "a merge with itself": ("a: &a {b: {<<: *a}}", r"line 2: the alias \*a lies within"),
    "no anchor": ("a: *b", r"line 2: the alias \*b has no anchor"),
    "a long list": (f"a: [{'1,' * 500_000}]", "line 2: .* 100,000 entries"),
    "deep brackets": (f"a: {'[' * 500_000}", "line 2: .* nested at most 100 deep"),
    "deep blocks": (f"a:\n{'- ' * 500_000}", "line 3: .* nested at most 100 deep"),
    "deep by aliases": (chain("x", "[@]", 200), "line 102: .* nested at most 100 deep"),
    "long text": (f"a: &a {'x' * 10**5}\nb: [{'*a, ' * 101}]", "line 3: .* 10,000,000 characters"),
    "a long key": (f"? {'x' * 1025}\n: 1", "line 2: a key may have at most 1,024"),
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_a_text_that_stands_for_too_much_is_refused(read, case):
    text, cause = OVERSIZED[case]
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_entries_are_counted_with_aliases_and_without_keys(read, monkeypatch):
    text = "a: &a {&k x: 1, y: 2}\nb: {<<: *a, *k : 3}"  # the root, the seed, 3 in a and 5 in b
    monkeypatch.setattr(yaml_size, "MAX_ENTRIES", 10)
    assert read(text)["b"] == {"x": 3, "y": 2}
    monkeypatch.setattr(yaml_size, "MAX_ENTRIES", 9)
    with pytest.raises(ValueError, match="at most 9 entries"):
        read(text)


def test_the_deepest_nesting_is_read(read):
    assert str(read(f"a: {'[' * 99}{']' * 99}")["a"]) == "[" * 99 + "]" * 99


def test_a_text_that_only_libyaml_refuses_is_read_and_counted(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text("%YAML 1.3\n---\na: 1")
    assert read_yaml(path) == {"a": 1}
    path.write_text("%YAML 1.3\n---\na: &a [*a]")
    with pytest.raises(ValueError, match="lies within"):
        read_yaml(path)


@pytest.mark.parametrize("text", ["", "1:5", "- a", "!!set {a}"])
def test_a_file_without_keys_and_values_is_refused(tmp_path, text):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(ValueError, match="must hold keys and values"):
        read_yaml(tmp_path / "config.yaml")


@pytest.mark.parametrize("value", ["2020-13-01", "!!bool x", "!!int ''", "!!timestamp x"])
def test_a_value_that_is_not_of_its_type_is_refused_by_line(read, value):
    with pytest.raises(ValueError, match=r"yaml: line 2: '.*' cannot be read as YAML's type"):
        read(f"a: {{b: [{value}]}}")


def test_a_control_character_is_refused_in_one_line(read):
    with pytest.raises(ValueError, match=r"unacceptable character #x0001.* position 11"):
        read("a: \x01")
