import re
import tomllib

import pytest

import cda
from cda.scenario import builtin_files, to_toml

SHORT = """design = "induced-values"
periods = 4  # café

[[traders]]
role = "buyer"
strategy = "zip"
values = [325, 300, [150, 275]]

[[traders]]
role = "seller"
strategy = "zic"
values = [75, 100, 125]
"""


def load(tmp_path, content):
    path = tmp_path / "mine.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return cda.load_scenario(path)


def test_a_short_file_is_enough(tmp_path):
    session = cda.run(load(tmp_path, SHORT), 1)
    assert session.name == "mine"
    assert session.traders.strategy.tolist() == ["zip"] * 3 + ["zic"] * 3
    assert session.values.query("period == 4 and trader == 3").value.tolist() == [275, 150]


@pytest.mark.parametrize(
    "content",
    [
        SHORT.encode("utf-8-sig"),
        SHORT.encode("utf-16"),
        SHORT.encode("utf-16-be"),
        SHORT.encode("cp1252"),
        SHORT.replace("\n", "\r\n"),
        SHORT.replace("\n", "\r"),
        SHORT.replace(" ", "\xa0"),
        SHORT.upper(),
        SHORT.title(),
    ],
    ids=["bom", "utf16", "utf16-unmarked", "cp1252", "crlf", "cr", "nbsp", "upper", "title"],
)
@pytest.mark.filterwarnings("ignore:mine.toml is not UTF-8")
def test_encoding_line_ends_and_case_make_no_difference(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, SHORT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("periods", "perods", "perods: unknown key. Did you mean 'periods'?"),
        ("design", "desing", "desing: unknown key. Did you mean 'design'?"),
        ("values = [75", "valuse = [75", "traders.2.valuse: unknown key. Did you mean 'values'?"),
        ('"zic"', '"zi-c"', "traders.2.strategy: unknown strategy 'zi-c'. Did you mean 'zic'?"),
        ('"seller"', '"sellers"', "traders.2.role: 'sellers' is not known. Did you mean 'seller'?"),
        ("induced-values", "induced_values", "Did you mean 'induced-values'?"),
        ("periods", "tick", "Did you mean 'market.tick'?"),
        ("periods", "learning_rate", "Did you mean 'strategies.zip.learning_rate'?"),
        ("= 4", '= "4"', "periods: must be a number, not '4'"),
        ("= 4", "= true", "periods: must be a number"),
        ("= 4", "= 2.5", "periods: must be a whole number"),
        ("= 4", "= 0", "periods: must be a number from 1 to"),
        ("= 4", "= 4\nPeriods = 5", "periods: is given twice"),
        ("= 4", "= 4\nmarket = 3", "market: must be a table"),
        ("= 4", "= 4\nmarket.max_price = 1e9\nmarket.tick = 0.01", "market.max_price: is"),
        ("= 4", "= 4\nmarket.min_price = 900", "market.max_price: leaves no"),
        ("= 4", "= 4\nmarket.spread_improvement = 1", "must be true or false"),
        ("= 4", "= 4\nstrategies.zip.momentum = [0.5, 0.1]", "strategies.zip.momentum: must be"),
        ("= 4", "= 4\nstrategies.zip.learning = 1", "Did you mean 'learning_rate'?"),
        ("= 4", "= 4\nshifts = [{period = 2, supply = -80}]", "shifts.1.supply: makes a seller"),
        ("= 4", "= 4\nshifts = [{period = 2, buyers = [1]}]", "shifts.1.buyers: has 1 entries"),
        ("= 4", "= 4\nbase = 'smit'", "Did you mean 'smith'?"),
        ("= 4", "= 1000000", "expected orders, and the limit is 100,000,000"),
        ("= 4", "= ", "is not valid TOML"),
        ("300", "nan", "traders.1.values.2: must be a number from 0"),
        ("150", "inf", "traders.1.values.3: must be a number from 0"),
        ("100", "-100", "traders.2.values.2: must be a number from 0"),
        ("[75, 100, 125]", "[]", "traders.2.values: must be a list"),
        ("125]", "125]\ncopies = 100000", "300,003 traders, and the limit is 100,000"),
        ('"seller"', '"buyer"', 'role = "seller"'),
    ],
)
def test_a_fault_names_its_key(tmp_path, old, new, message):
    with pytest.raises(cda.InputError, match=re.escape(message)):
        load(tmp_path, SHORT.replace(old, new))


@pytest.mark.parametrize("name", builtin_files())
def test_a_builtin_scenario_survives_being_shown(name):
    resolved = cda.load_scenario(name.upper()).to_dict()
    assert resolved["description"]
    assert cda.load_scenario(tomllib.loads(to_toml(resolved))).to_dict() == resolved


def test_parameters_of_a_group_overrule_the_shared_ones():
    keys = {"strategies.zip.momentum": 0.2, "Traders.2.parameters.momentum": 0.7}
    session = cda.run("smith", 1, overrides=keys)
    assert session.traders.momentum.tolist() == [0.2] * 11 + [0.7] * 11
    assert set(cda.run(session.scenario, 1, strategy="zic").traders.strategy) == {"zic"}


def test_shifts_build_on_one_another(tmp_path):
    shifts = [{"period": 3, "demand": 10}, {"period": 2, "buyers": [200, [], [90, 95]]}]
    values = cda.run(load(tmp_path, SHORT), 1, overrides={"shifts": shifts}).values
    buyers = values[values.trader <= 3].groupby("period").value.agg(list)
    assert buyers.tolist() == [
        [325, 300, 275, 150],
        [200, 95, 90],
        [210, 105, 100],
        [210, 105, 100],
    ]


@pytest.mark.parametrize("key", ["traders.0.role", "traders.role", "periods.x"])
def test_a_key_that_leads_nowhere(key):
    with pytest.raises(cda.InputError, match=key):
        cda.load_scenario("smith", overrides={key: 1})


def test_the_largest_values_give_a_scenario_that_loads_again():
    resolved = cda.load_scenario("smith", overrides={"market": {}, "traders.1.values": [1e9]})
    assert cda.load_scenario(resolved.to_dict()).market.max_price == 1e9


def test_too_many_values_are_refused_before_any_shift_is_applied():
    shifts = [{"period": 2, "buyers": [[1] * 1000] * 11}, *[{"period": 3, "supply": -99}] * 5000]
    with pytest.raises(cda.InputError, match="55,066,011 values"):
        cda.load_scenario("smith", overrides={"shifts": shifts})


def test_values_in_dollars_without_a_tick_get_a_warning(recwarn):
    dollars = {"traders.1.values": [3.25, 2], "traders.2.values": [0.75], "market.max_price": 4}
    cda.run("smith", 1, overrides=dollars | {"market.tick": 1})
    assert not recwarn
    with pytest.warns(UserWarning, match=r"3\.25.*market\.tick"):
        cda.run("smith", 1, overrides=dollars)


@pytest.mark.parametrize("name", ['"BRK.B"', "'BRK.B'", "brk.b"])
def test_a_key_may_hold_a_dot(cli, tmp_path, name):
    path = tmp_path / "dots.toml"
    path.write_text(
        'design = "portfolio"\npayoffs = {"BRK.B" = [1, 9]}\n'
        '[[traders]]\ncount = 2\nrisk_aversion = 1\nendowment = {"BRK.B" = 1}'
    )
    keys = [f"payoffs.{name}=[2, 8]", f"traders.1.endowment.{name}=5", 'payoffs."a=b.c"=[3, 3]']
    shown = cli("show", path, "--json", *(f"--set={key}" for key in keys)).json()
    assert shown["payoffs"] == {"BRK.B": [2, 8], "a=b.c": [3, 3]}
    assert shown["traders"][0]["endowment"] == {"BRK.B": 5}


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("bfp", {"units": 10**9}),
        ("bfp", {"cash": 10**9, "traders": 10_000}),
        ("two-sided", {"traders.1.copies": 1000}),
        ("bpz", {"traders.1.cash": 10**9, "traders.1.count": 10_000}),
    ],
)
def test_more_money_than_the_accounts_can_count_is_refused(scenario, keys):
    cda.load_scenario(scenario, overrides=keys)
    with pytest.raises(cda.InputError, match="ticks of money"):
        cda.load_scenario(scenario, overrides=keys | {"market.tick": 1e-6})
