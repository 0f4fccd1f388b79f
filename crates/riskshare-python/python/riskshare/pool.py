"""Who the members are, and how their losses are jointly distributed."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _core, _family, _models, _options, _scenarios, _source, _terms, groups
from ._options import rule_keys
from .bills import Books, Listing
from .errors import Error, warn
from .results import Comparison, Settlement, Sharing, Validation, figure_columns, sharing_of
from .rule import Rule
from .sheet import Sheet
from .table import Table

_SETTINGS = {"engine": "auto", "draws": None, "seed": 1, "errors": False, "retention": None}


def _split(options: dict[str, Any]) -> dict[str, Any]:
    """Takes the pool's own settings out of `options`."""
    return {key: options.pop(key) for key in _SETTINGS if key in options}


class Pool:
    """A model of the members' losses, with the engine that evaluates it.

    Like a pool file it may have layers, a rule, groups and a fund. With layers it stands for the
    layer `rest`, until `layer` picks another. It never changes.

    Every constructor, and `rule`, also takes the keywords of `with_options`. Rules on one pool share
    its sorting, integration or sampling.
    """

    def __init__(
        self, source: _source.Source, settings: Mapping[str, Any], steps: Sequence[_terms.Step] = ()
    ) -> None:
        for key in settings.keys() - _SETTINGS.keys():
            raise Error(f"unknown option `{key}`; a pool's are {', '.join(_SETTINGS)}")
        self._source, self._settings = source, _SETTINGS | dict(settings)
        for key in ("draws", "seed"):
            value: Any = self._settings[key]
            if (value is not None or key == "seed") and not 0 <= operator.index(value) < 2**64:
                raise Error(f"`{key}` must be a whole number that is not negative, but is {value}")
        own: Any = self._settings.values()
        core, file = source.core.set(*own) if settings else source.core, source.file
        scheme = file.scheme(core) if file else _core.Scheme.of(core)
        is_named, fund = file.about()[:2] if file else (False, None)
        self._terms = _terms.Terms(scheme, scheme, is_named, fund)
        for step in steps:
            self._terms = self._terms.then(*step)

    def _then(self, *step: Any) -> Pool:
        pool = Pool.__new__(Pool)
        pool._source, pool._settings = self._source, self._settings
        pool._terms = self._terms.then(*step)
        return pool

    @cached_property
    def _core(self) -> _core.Pool:
        return self._terms.scheme.pool(self._terms.layer)

    def __reduce__(self) -> tuple[Any, ...]:
        return Pool, (self._source, self._settings, self._terms.steps)

    def __repr__(self) -> str:
        names = ", ".join(map(repr, self.members[:8])) + (", …" if len(self.members) > 8 else "")
        layer = f", layer {self._terms.layer!r}" if self.layers else ""
        return f"<Pool of {len(self.members)}{layer}: {names}>"

    @classmethod
    def read(cls, path: str | PathLike[str], **options: Any) -> Pool:
        """Any file that the command reads, with its flags as keywords: `columns`, `weight`, `rate`,
        `scenario`, `member`, `loss`, `count`, `date`, `sheet`, `skip_rows` and the rest."""
        settings = _split(options)
        return cls(_source.from_file(path, options), settings)

    @classmethod
    def from_scenarios(
        cls,
        table: Any,
        names: Sequence[Any] | None = None,
        weights: ArrayLike | str | None = None,
        **settings: Any,
    ) -> Pool:
        """One row a scenario and one column a member, from pandas, polars, numpy, a dict or lists.

        Every column is a member, but for `weights` if that names one. The losses are copied.

        >>> Pool.from_scenarios([[0, 4], [8, 0]], names=["a", "b"], weights=[3, 1]).means
        array([2., 3.])
        """
        return cls(_scenarios.wide(table, names, weights, False), settings)

    @classmethod
    def from_events(
        cls, table: Any, rates: ArrayLike | str, names: Sequence[Any] | None = None, **settings: Any
    ) -> Pool:
        """An event loss table: each row happens a Poisson number of times at its rate.

        >>> Pool.from_events({"rate": [0.5, 0.25], "a": [2, 8], "b": [0, 4]}, "rate").means
        array([3., 1.])
        """
        return cls(_scenarios.wide(table, names, rates, True), settings)

    @classmethod
    def from_long(
        cls,
        table: Any,
        *,
        scenario: str | Sequence[str],
        member: str,
        loss: str,
        weight: str | None = None,
        rate: str | None = None,
        count: int | None = None,
        event: str | Sequence[str] = (),
        **settings: Any,
    ) -> Pool:
        """One row a scenario and member, held sparse. With a `rate`, the scenarios are events.

        For layers each row is a claim, and those of a scenario that agree in `event` are one event.

        >>> rows = {"year": [1, 1, 3], "policy": ["a", "b", "a"], "paid": [2, 8, 10]}
        >>> Pool.from_long(rows, scenario="year", member="policy", loss="paid", count=4).means
        array([3., 2.])
        """
        if weight is not None and rate is not None:
            raise Error("a table cannot have both weights and rates")
        keys = [scenario] if isinstance(scenario, str) else scenario
        events, are_events = [event] if isinstance(event, str) else event, rate is not None
        if events and are_events:
            raise Error("with a `rate` each scenario is an event already, so it has no `event`")
        source = _scenarios.long(
            table, keys, member, loss, weight or rate, count, are_events, events
        )
        return cls(source, settings)

    @classmethod
    def _model(cls, kind: str, keys: dict[str, Any], **given: Any) -> Pool:
        settings, keys = _split(keys), given | keys
        if "members" not in keys:
            keys = _models.joint(keys)
        details = keys.pop("details") if "members" in keys else {}
        source = _source.from_keys({**keys, "type": kind})
        source.details = details
        return cls(source, settings)

    @classmethod
    def normal(
        cls,
        mean: Any,
        covariance: ArrayLike | None = None,
        names: Sequence[Any] | None = None,
        **keys: Any,
    ) -> Pool:
        """A normal pool. `sd` with `correlation` may stand for `covariance`, and `repair=True` takes
        the nearest matrix that is possible. A dict or Series of means gives the names.

        >>> Pool.normal({"a": 10, "b": 20}, sd=[2, 3], correlation=0.3)
        <Pool of 2: 'a', 'b'>
        """
        return cls._model("normal", keys, mean=mean, covariance=covariance, names=names)

    @classmethod
    def laplace(
        cls,
        mean: Any,
        covariance: ArrayLike | None = None,
        names: Sequence[Any] | None = None,
        **keys: Any,
    ) -> Pool:
        """A Laplace pool, with the keys of `normal`."""
        return cls._model("laplace", keys, mean=mean, covariance=covariance, names=names)

    @classmethod
    def student_t(
        cls, mean: Any, covariance: ArrayLike | None = None, dof: float | None = None, **keys: Any
    ) -> Pool:
        """Student's t, with the keys of `normal`. The dispersion `scale` may stand for `covariance`."""
        return cls._model("student-t", keys, mean=mean, covariance=covariance, dof=dof)

    @classmethod
    def normal_mixture(cls, regimes: Sequence[Mapping[str, Any]], **keys: Any) -> Pool:
        """Regimes, each a dict with a `probability` and the keys of `normal`."""
        return cls._model("normal-mixture", keys, regimes=regimes)

    @classmethod
    def hyperbolic(
        cls,
        location: Any,
        skew: ArrayLike,
        scale: ArrayLike,
        lambda_: float,
        chi: float,
        psi: float,
        **keys: Any,
    ) -> Pool:
        """X = location + W skew + √W N(0, scale), for a generalised inverse Gaussian W."""
        shape = {"lambda": lambda_, "chi": chi, "psi": psi}
        return cls._model("hyperbolic", keys, location=location, skew=skew, scale=scale, **shape)

    @classmethod
    def independent(
        cls,
        members: Any,
        names: Sequence[Any] | None = None,
        *,
        contagion: float | None = None,
        details: Sequence[str] = (),
        **settings: Any,
    ) -> Pool:
        """Independent members: a dict or Series of laws, a list of them, or a member table as a frame.

        `contagion` is the variance of a common factor that multiplies their numbers of claims.
        `details` are columns of the frame that are no keys of laws, such as one of exposures.

        >>> from scipy import stats
        >>> from riskshare import laws
        >>> Pool.independent({"fire": stats.gamma(5), "life": laws.Fixed(100, 0.25)}).means
        array([ 5., 25.])
        """
        return cls._model(
            "independent",
            settings,
            **_models.of_members(members, names, None, details),
            contagion=contagion,
        )

    @classmethod
    def copula(
        cls, members: Any, family: str, names: Sequence[Any] | None = None, **keys: Any
    ) -> Pool:
        """Members as in `independent`, joined by a copula with the keys that it has in a pool file.

        >>> from riskshare import laws
        >>> Pool.copula([laws.Gamma(5, 1), laws.Gamma(0.3, 8)], "clayton", theta=2, survival=True)
        <Pool of 2: 'm1', 'm2'>
        """
        settings, details = _split(keys), keys.pop("details", ())
        given = _models.of_members(members, names, {"family": family, **keys}, details)
        return cls._model("copula", settings, **given)

    @classmethod
    def factors(cls, factors: Any, loadings: ArrayLike, **keys: Any) -> Pool:
        """X = loadings @ independent factors."""
        return cls._model("factors", keys, factors=factors, loadings=loadings)

    def with_options(self, **settings: Any) -> Pool:
        """The same model with another `engine`, `draws`, `seed` or `retention`, or with `errors=True`
        for a table that is a sample."""
        return (
            Pool(self._source, self._settings | settings, self._terms.steps) if settings else self
        )

    def with_layers(self, layers: Sequence[Mapping[str, Any]]) -> Pool:
        """With these layers in place of any that it had. Each is a dict of a layer's keys in a pool file.

        >>> pool = Pool.from_scenarios({"a": [2, 10], "b": [0, 30]})
        >>> pool = pool.with_layers([{"name": "own", "per": "member", "limit": 4, "paid_by": "member"}])
        >>> pool.means, pool.layer("own").means
        (array([ 3., 13.]), array([3., 2.]))
        """
        if not all(isinstance(own, Mapping) and "name" in own for own in layers):
            raise Error("the layers must be a list of dicts, each with a `name`")
        listed = [_terms.given(own) for own in layers]
        rules = {own["name"]: own.pop("rule") for own in listed if "rule" in own}
        try:
            pool = self._then("with_layers", listed)
        except Error:
            if not any(str(own.get("per")).strip().lower() in ("claim", "event") for own in listed):
                raise
            source = self._source.with_claims()
            pool = Pool(source, self._settings, self._terms.steps)._then("with_layers", listed)
        payers = dict(pool._terms.plain.layers())
        for name, rule in rules.items():
            try:
                if payers[name] != "pool":
                    raise Error("`rule` is for a layer that the pool pays")
                pool = pool._then("with_rule", name, _options.of_table(pool, rule))
            except Error as error:
                raise Error(f"the layer `{name}`: {error}") from None
        return pool

    def layer(self, name: str) -> Pool:
        """One layer, `rest` or `gross` as a pool. A reinsurer's layer is its recoveries."""
        return self._then("layer", name)

    def with_rule(self, name: str | None = None, **options: Any) -> Pool:
        """With a rule of its own, and the options of `rule`. That of `rest` serves every layer that has none."""
        pool = self.with_options(**_split(options))
        return pool._then("with_rule", pool._terms.layer, rule_keys(pool, name, options))

    def with_fund(self, **terms: float | None) -> Pool:
        """With a fund's `opening`, yearly `contribution`, `interest` and `ceiling`, over any that it had."""
        return self._then("with_fund", _terms.given(terms))

    def with_groups(self, table: Any) -> Pool:
        """With ways of grouping the members: a dict of columns, a frame or a file.

        A column is a dict or a Series by member, and one alone is called `group` if it has no name.
        A frame has the members in its index, or in a column such as `member`.

        >>> pool = Pool.from_scenarios({"a": [1], "b": [2], "c": [4]})
        >>> pool.with_groups({"side": {"c": "east", "a": "west", "b": "east"}}).by("side").means
        array([6., 1.])
        """
        pool = self
        for column, labels in _terms.groups(table, self._terms.plain.members()):
            pool = pool._then("with_groups", column, labels)
        return pool

    def by(self, column: str) -> Pool:
        """The groups of that column as the members. A rule's options stay those of single members."""
        return self._then("by", column)

    def through(self, column: str) -> Pool:
        """With every rule in two tiers: among the groups of that column, and then within each."""
        return self._then("through", column)

    def only(self, *names: Any) -> Pool:
        """The sub-pool of those who are named. A name is a member, or `COLUMN=LABEL`."""
        return self._then("only", _terms.names(names))

    def without(self, *names: Any) -> Pool:
        """The sub-pool of all the others."""
        return self._then("without", _terms.names(names))

    def subtotals(self, result: Any, column: str) -> Table:
        """The sums of shares, capitals, a bill or a fund's members over the groups of one column."""
        scheme = self._terms.plain
        columns = dict(scheme.groups())
        if column not in columns:
            known = f"those are {', '.join(columns)}" if columns else "`with_groups` gives some"
            raise Error(f"`{column}` is no column of groups; {known}")
        return groups.subtotals(result, column, dict(zip(scheme.members(), columns[column])))

    @property
    def layers(self) -> tuple[str, ...]:
        """The layers' names, without `rest`."""
        return tuple(name for name, _ in self._terms.plain.layers())

    @cached_property
    def members(self) -> tuple[str, ...]:
        """The members' names."""
        return tuple(self._terms.scheme.names())

    @property
    def means(self) -> _arrays.Array:
        """Each member's expected loss, after any retention."""
        return self._core.means()

    @property
    def notes(self) -> list[str]:
        """Which columns and rows of a file were used, which were left out, and why."""
        return list(self._source.notes)

    def methods(self) -> Table:
        """The methods that could give the law of the total, in the order in which they are tried.

        Then come those for each kind of `question` that has been asked. Each has its `engine`, its
        rough cost in `seconds` or the `reason` that it does not apply, and any `failures`.
        """
        names = ["method", "engine", "seconds", "reason", "question", "failures"]
        columns = dict(zip(names, map(list, zip(*self._core.methods()))))
        return Table("The methods for the total", columns)

    def rule(
        self,
        name: str | None = None,
        *,
        distortion: _family.Function | None = None,
        weight: Callable[[float, float], float] | None = None,
        arrays: bool = False,
        levels: Sequence[float] | None = None,
        **options: Any,
    ) -> Rule:
        """The rule of this name, or the pool's own.

        The options are `exposures`, `member_weights`, `pool_weight`, `smooth`, `outside`, `caps`,
        `floors`, a blend's `parts`, and `previous` shares with a `max_change`.

        With a function `distortion(level, p)` the name is `euler`, `holistic`, `haircut`,
        `marginal` or `shapley`; with `weight(level, total)` it is `weighted`. `levels` are the two
        ends of that function's levels. With `arrays`, a distortion gets an array of p.

        >>> pool = Pool.from_scenarios({"a": [1, 3], "b": [4, 8]})
        >>> pool.rule("proportional", caps={"b": 12}).share(20).shares
        array([ 8., 12.])
        >>> pool.rule("euler", distortion=lambda level, p: p ** (1 / level - 1)).share(9.5).shares
        array([2.5, 7. ])
        """
        pool = self.with_options(**_split(options))
        keys = rule_keys(pool, name, options)
        principles = ["euler", "holistic", "haircut", "marginal", "shapley"]
        if weight is not None and (distortion is not None or keys["name"] != "weighted"):
            raise Error("a function for `weight` goes with the name `weighted` alone")
        if distortion is not None and keys["name"] not in principles:
            raise Error(f"a function for `distortion` goes with one of {', '.join(principles)}")
        if arrays and distortion is None:
            raise Error("`arrays` goes with a function for `distortion`")
        if levels is not None and distortion is None and weight is None:
            raise Error("`levels` goes with a function for `distortion` or `weight`")
        ends = None if levels is None else _family.ends_of(levels)
        rule = Rule(pool, keys, weight or distortion, arrays, ends)
        warn(rule.caveats)
        return rule

    def describe(
        self, level: ArrayLike = 0.99, measure: str | Sequence[str] = (), total: ArrayLike = ()
    ) -> Table:
        """The mean, deviation, VaR and TVaR of each member alone, and in the last row of the total.

        `measure` adds distorted means at each level, and `total` probabilities of at most so much.

        >>> Pool.from_scenarios({"a": [1, 3], "b": [8, 4]}).describe(0.5)["tvar 0.5"]
        array([3., 8., 9.])
        """
        names = [
            f"distortion:{name}" for name in ([measure] if isinstance(measure, str) else measure)
        ]
        levels, totals = (np.ravel(_arrays.floats(own, "level")).tolist() for own in (level, total))
        asked = [(name, at) for at in levels for name in ["var", "tvar", *names]]
        asked = [("sd", 0.0), *asked, *(("cdf", at) for at in totals)]
        caveats, whole = self._core.describe(True, asked)
        rows = [*self._core.describe(False, asked)[1], *whole]
        warn(caveats)
        columns: dict[str, Any] = {"member": [*self.members, "total"]}
        columns["mean"] = [row[1]["value"] for row in rows]
        columns |= figure_columns("mean", [row[1] for row in rows])
        for k, (name, at) in enumerate(asked):
            title = name if name == "sd" else f"{name} {at!r}".removesuffix(".0")
            columns[title] = [row[2][k]["value"] for row in rows]
            columns |= figure_columns(title, [row[2][k] for row in rows])
        return Table(f"The losses alone, and their total (engine: {whole[0][0]})", columns)

    def describe_layers(self) -> Sheet:
        """Each layer's expected loss, the chance that it is reached or used up, and its premium."""
        return Sheet("The layers", **self._terms.scheme.describe_layers())

    def contributions(self, level: float) -> Sharing:
        """What each member should put in: its capitals in the pooled layers and in `rest`, each under
        its own rule, and its part of the premiums. The parts are in `layers`."""
        answer, layers, caveats = self._terms.ruled().contributions(level)
        warn(caveats)
        return sharing_of(("contributions", self.members), answer, Sheet("By layer", **layers))

    def settle(
        self,
        claims: Any,
        unit: Decimal | str | float = "0.01",
        *,
        prepaid: Any = None,
        prepaid_level: float | None = None,
        skip_unmatched: bool = False,
        **options: Any,
    ) -> Settlement:
        """One period's bills through all the layers, from a frame or a file with a row a claim.

        Its columns are `member`, `loss` and perhaps `event`, and keywords of those names give others.
        `prepaid` is as in `Rule.settle`. With a `prepaid_level` each has paid its `contributions`.

        >>> pool = Pool.from_scenarios({"a": [1], "b": [3]}).with_rule("proportional")
        >>> pool.settle({"member": ["a", "a"], "loss": [6, 4]}, prepaid={"b": 5})["b"].call
        Decimal('2.50')
        """
        listing = Listing(self._terms, claims, skip_unmatched, options)
        return listing.settle(unit, prepaid, prepaid_level)

    def books(
        self,
        claims: Any,
        unit: Decimal | str | float = "0.01",
        *,
        skip_unmatched: bool = False,
        **options: Any,
    ) -> Books:
        """`settle` for each `period` of a listing, or each year of its `date`, with any fund carried along."""
        return Listing(self._terms, claims, skip_unmatched, options).books(unit)

    def compare(
        self, total: float, rules: str | Sequence[str] | None = None, **options: Any
    ) -> Comparison:
        """The paper's 17 rules at one total, or those listed, or `"all"`.

        >>> pool = Pool.from_scenarios({"a": [1, 3], "b": [4, 8]})
        >>> pool.compare(10, ["quota", "proportional"]).highest
        array([3. , 7.5])
        """
        pool = self.with_rule(self._terms.keys().get("name", "euler:var"), **options)
        keys = pool._terms.scheme.keys(pool._terms.layer)
        if isinstance(rules, str) and rules == "all":
            rules = [rule[0] for rule in _core.rules() if rule[0] != "blend" or "parts" in keys]
        elif isinstance(rules, str):
            rules = [rules]
        outcomes, ranges, caveats = pool._core.compare(keys, rules, total)
        results = {
            name: Sharing((name, self.members), np.array(answer["shares"]), answer)
            for name, answer, _ in outcomes
            if answer
        }
        refused = {name: reason for name, _, reason in outcomes if reason}
        if not results:
            raise Error(
                "no rule applies" + "".join(f"; for {k}, {v}" for k, v in [*refused.items()][:1])
            )
        warn(caveats)
        lowest, highest = np.array(ranges).T
        return Comparison(float(total), self.members, results, refused, lowest, highest)

    def validate(
        self, rule: str | None = None, totals: ArrayLike = (), **options: Any
    ) -> Validation:
        """`Rule.validate` of that rule."""
        return self.rule(rule, **options).validate(totals)

    def report(
        self, path: str | PathLike[str] | None = None, rule: str | None = None, **options: Any
    ) -> str:
        """`Rule.report` of that rule, or of the pool's own, or else of `euler:wang`."""
        keys = ("title", "total", "level", "years", "since", "statement")
        page = {key: options.pop(key) for key in keys if key in options}
        name = rule or self._terms.keys().get("name", "euler:wang")
        return self.rule(name, **options).report(path, **page)
