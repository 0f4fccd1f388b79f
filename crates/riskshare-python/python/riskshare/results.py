"""What a rule answers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._arrays import Array
from .errors import Error, warn
from .table import Table, Tabular

if TYPE_CHECKING:
    from .sheet import Sheet


def rule_name(given: str) -> str:
    """The name of the rule that is spelt so, or that has this alias."""
    spelt = given.strip().lower()
    return next((name for name, alias, _ in _core.rules() if spelt in (name, alias)), given)


def stacked(answers: Sequence[dict[str, Any]], shape: tuple[int, ...]) -> dict[str, Any]:
    """The answers to several totals as one, with arrays of this `shape` for their numbers."""

    def column(key: str) -> Any:
        values = [answer[key] for answer in answers]
        if key in ("engine", "method", "accuracy", "cession") or not values:
            return values[0] if values else None
        if key != "level" and values[0] is None:
            return None
        array = np.array(values, dtype=float)
        if not shape:
            return values[0] if array.ndim == 1 else array[0]
        return array.reshape(shape + array.shape[1:])

    keys = ["total", "level", "shares", "engine", "error_estimate", "standard_errors", "ceded"]
    return {key: column(key) for key in [*keys, "method", "accuracy", "cession"]}


def warn_of_errors(answers: Sequence[dict[str, Any]]) -> None:
    """Of the first answer that falls short of what its engine aims at."""
    for own in answers:
        if (own["error_estimate"] or 0) > (own["tolerance"] or 1e-6) * sum(map(abs, own["shares"])):
            error = f"the shares of {own['total']} are only {own['accuracy']}"
            warn([f"the {own['engine']} engine misses its tolerance: {error}"])
            break


def sharing_of(
    heading: tuple[str, tuple[str, ...]], found: dict[str, Any], layers: Sheet | None = None
) -> Sharing:
    """One answer, perhaps with its parts by layer."""
    warn_of_errors([found])
    answer = stacked([found], ())
    figures = layers._figures.items() if layers else ()
    parts = {f"layer {k}": np.array([own and own["value"] for own in v]) for k, v in figures}
    return Sharing(heading, answer["shares"], answer | {"layers": layers}, parts)


@dataclass(frozen=True)
class Figure:
    """A number, and whether it is `known` as `exact`, `computed` or `sampled`."""

    value: float
    error_estimate: float | None
    standard_error: float | None
    known: str

    def __float__(self) -> float:
        return self.value


def figure_columns(title: str, figures: Any) -> dict[str, Any]:
    """Columns for the errors of a list of figures, if any has one. An exact figure's are 0."""
    errors = {
        f"{error} of {title}": [own and own[error] for own in figures]
        for error in ("error_estimate", "standard_error")
    }
    return {
        key: np.array([error or 0.0 for error in column])
        for key, column in errors.items()
        if any(error is not None for error in column)
    }


class Sharing(Tabular):
    """A total split among the members. For an array of totals, each number gains its shape.

    >>> from riskshare import Pool
    >>> sharing = Pool.from_scenarios({"a": [1, 3], "b": [4, 8]}).rule("proportional").share(20)
    >>> sharing
    proportional, total 20 (engine: scenarios)
    member  share
    a           5
    b          15
    >>> sharing["b"], sharing.level
    (15.0, None)
    """

    __slots__ = ("_answer", "_extra", "_heading", "_shares")

    def __init__(
        self,
        heading: tuple[str, tuple[str, ...]],
        shares: Array,
        answer: dict[str, Any] | Callable[[], dict[str, Any]],
        extra: dict[str, Array] | None = None,
    ) -> None:
        self._heading, self._shares, self._answer, self._extra = heading, shares, answer, extra

    def _get(self, key: str) -> Any:
        # A closed form finds its level only when that is asked for.
        if callable(self._answer):
            self._answer = self._answer()
        # An answer that was pickled by an earlier release lacks the later keys.
        return self._answer.get(key)

    def __reduce__(self) -> tuple[Any, ...]:
        self._get("total")
        return Sharing, (self._heading, self._shares, self._answer, self._extra)

    @property
    def shares(self) -> Array:
        """Each member's share: shape (members,), or (totals, members) for an array of totals."""
        return self._shares

    @property
    def members(self) -> tuple[str, ...]:
        """The members' names."""
        return self._heading[1]

    @property
    def total(self) -> Any:
        """The total, with anything that is ceded."""
        return self._get("total")

    @property
    def level(self) -> Any:
        """The level at which the capitals add up to it. If there is none, None or in an array NaN."""
        return self._get("level")

    @property
    def engine(self) -> str:
        """The engine that gave the shares."""
        return str(self._get("engine"))

    @property
    def method(self) -> str | None:
        """Which of that engine's methods, if it has several."""
        method = self._get("method")
        return None if method is None else str(method)

    @property
    def known(self) -> str:
        """How the shares are known: `exact`, `computed` or `sampled`."""
        if self.standard_errors is not None:
            return "sampled"
        return "exact" if self.error_estimate is None else "computed"

    def figure(self, member: str) -> Figure:
        """One member's share of one total, with its error."""
        if self._shares.ndim > 1:
            raise Error("a figure is of one total; for several, see `error_estimate`")
        share, errors = self[member], self.standard_errors
        error = None if errors is None else float(errors[self.members.index(member)])
        return Figure(share, self.error_estimate, error, self.known)

    @property
    def error_estimate(self) -> Any:
        """The largest error of a share, from quadrature or a lattice; otherwise None."""
        return self._get("error_estimate")

    @property
    def standard_errors(self) -> Array | None:
        """Each share's standard error, from a sample; otherwise None."""
        errors = self._get("standard_errors")
        return None if errors is None else np.asarray(errors)

    @property
    def ceded(self) -> Any:
        """What stop-loss cover pays of the total, or beside capitals on average; else None."""
        return self._get("ceded")

    @property
    def cession(self) -> Figure | None:
        """That with its error. Of several totals it is the first's."""
        cession = self._get("cession")
        return None if cession is None else Figure(**cession)

    @property
    def stand_alone(self) -> Array | None:
        """Each member's capital on its own, if `allocate` was asked for that."""
        return (self._extra or {}).get("stand_alone")

    @property
    def layers(self) -> Sheet | None:
        """For contributions, each member's part of each layer; otherwise None."""
        layers: Sheet | None = self._get("layers")
        return layers

    def __getitem__(self, member: str) -> Any:
        if member not in self.members:
            raise KeyError(member)
        return (
            self._shares[..., self.members.index(member)].tolist()
            if self._shares.ndim == 1
            else self._shares[..., self.members.index(member)]
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return (
            np.array(self._shares, dtype=dtype) if copy else np.asarray(self._shares, dtype=dtype)
        )

    def _title(self) -> str:
        if self._shares.ndim > 1:
            return self._heading[0]
        parts = {"total": self.total, "level": self.level, "ceded": self.ceded}
        numbers = "".join(
            f", {key} {value:.10g}" for key, value in parts.items() if value is not None
        )
        accuracy = self._get("accuracy")
        error = "" if accuracy in (None, "exact") else f", {accuracy}"
        return f"{self._heading[0]}{numbers} (engine: {self.engine}{error})"

    def to_dict(self) -> dict[str, Any]:
        """For one total a row for each member, and for several a column for each member."""
        if self._shares.ndim > 1:
            return dict(zip(self.members, self._shares.reshape(-1, len(self.members)).T))
        errors = {} if self.standard_errors is None else {"standard_error": self.standard_errors}
        columns = {"member": list(self.members), "share": self._shares}
        return columns | errors | (self._extra or {})

    def to_pandas(self) -> Any:
        """A pandas DataFrame, indexed by the members or, if there are several, by the totals."""
        if self._shares.ndim == 1:
            return super().to_pandas()
        import pandas

        return pandas.DataFrame(self.to_dict(), pandas.Index(np.ravel(self.total), name="total"))


@dataclass(frozen=True)
class Verdict:
    """Whether a property `holds`, or None if it does not apply, and how that is known."""

    holds: bool | None
    basis: str
    range: tuple[float, float] | None
    evidence: str
    member: str | None
    total: float | None
    known: str = "unknown"

    def __bool__(self) -> bool:
        return bool(self.holds)


@dataclass(frozen=True, repr=False)
class Properties(Tabular):
    """A rule's properties on its pool, and the `effects` of pooling on each member."""

    rule: str
    reaches_all_totals: Verdict
    comonotonic: Verdict
    actuarially_fair: Verdict
    no_negative_share: Verdict
    within_own_largest_loss: Verdict
    improves_convex_order: Verdict
    pareto_optimal: Verdict
    unreached_probability: float
    effects: Table

    @classmethod
    def _of(cls, rule: str, members: Sequence[str], found: dict[str, Any]) -> Properties:
        def verdict(own: dict[str, Any]) -> Verdict:
            basis: Any = own["basis"]
            tried: Any = None
            if isinstance(basis, dict):
                basis, tried = "numerical", tuple(basis["numerical"]["range"])
            member = None if own["member"] is None else members[own["member"]]
            rest = own["evidence"], member, own["total"], own["known"]
            return Verdict(own["holds"], basis, tried, *rest)

        effects, unreached = found.pop("effects"), found.pop("unreached_probability")
        figures = [own.pop("figures") for own in effects]
        columns = {key: np.array([own[key] for own in effects], float) for key in effects[0]}
        for k, key in enumerate(effects[0]):
            columns |= figure_columns(key, [own[k] for own in figures])
        table = Table("The effects of pooling", {"member": list(members), **columns})
        verdicts = {key: verdict(own) for key, own in found.items()}
        return cls(rule, **verdicts, unreached_probability=unreached, effects=table)

    def _title(self) -> str:
        return self.rule

    def to_dict(self) -> dict[str, Any]:
        verdicts = {key: own for key, own in vars(self).items() if isinstance(own, Verdict)}
        keys = ["holds", "basis", "evidence"]
        columns = {key: [getattr(own, key) for own in verdicts.values()] for key in keys}
        return {"property": list(verdicts), **columns}


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """Each rule's `results` at one total, or the reason that it is `not_applicable`."""

    total: float
    members: tuple[str, ...]
    results: dict[str, Sharing]
    not_applicable: dict[str, str]
    lowest: Array
    highest: Array

    def __getitem__(self, rule: str) -> Sharing:
        rule = rule_name(rule)
        if rule in self.not_applicable:
            raise KeyError(f"{rule} does not apply: {self.not_applicable[rule]}")
        return self.results[rule]

    def _title(self) -> str:
        return f"Shares of {self.total:.10g}"

    def to_dict(self) -> dict[str, Any]:
        shares = {rule: sharing.shares for rule, sharing in self.results.items()}
        ends = {"lowest": self.lowest, "highest": self.highest}
        return {"member": list(self.members), **shares, **ends}


@dataclass(frozen=True, repr=False)
class Validation(Tabular):
    """The best engine's shares beside simulated ones, with their differences in standard errors."""

    exact: Sharing
    simulated: Sharing
    z_scores: Array
    exact_seconds: float
    simulation_seconds: float

    def _title(self) -> str:
        return f"{self.exact.engine} against simulation"

    def to_dict(self) -> dict[str, Any]:
        members = self.exact.members
        return {
            "total": np.repeat(self.exact.total, len(members)),
            "member": list(members) * len(self.z_scores),
            "exact": self.exact.shares.ravel(),
            "simulated": self.simulated.shares.ravel(),
            "standard_error": np.ravel(self.simulated._get("standard_errors")),
            "z_score": self.z_scores.ravel(),
        }


@dataclass(frozen=True)
class Account:
    """What one member owes. A positive `transfer` is paid into the pool.

    `layers` are the parts of its share. In books with a fund it has a `contribution`, a `call` that
    is negative for a dividend, and a closing `equity`.
    """

    member: str
    loss: Decimal
    share: Decimal
    transfer: Decimal
    prepaid: Decimal | None
    call: Decimal | None
    layers: dict[str, Decimal] | None = field(default=None, hash=False)
    contribution: Decimal | None = None
    equity: Decimal | None = None


@dataclass(frozen=True, repr=False)
class Settlement(Tabular):
    """The members' accounts. Their shares and what is `ceded` add up exactly to the total and any
    `premiums`. In books it has its `period`, and the `fund` at the end of that."""

    total: Decimal
    ceded: Decimal | None
    accounts: tuple[Account, ...]
    sharing: Sharing
    premiums: Decimal | None = None
    period: int | None = None
    fund: Decimal | None = None
    notes: tuple[str, ...] = ()

    @property
    def shares(self) -> list[Decimal]:
        """Each member's rounded share."""
        return [account.share for account in self.accounts]

    def __iter__(self) -> Iterator[Account]:
        return iter(self.accounts)

    def __getitem__(self, member: str) -> Account:
        return {account.member: account for account in self.accounts}[member]

    def _title(self) -> str:
        parts = {"ceded": self.ceded, "in premiums": self.premiums, "left in the fund": self.fund}
        others = "".join(f", {own} {what}" for what, own in parts.items() if own is not None)
        return f"A bill of {self.total}{others}"

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {key: own for key, own in vars(account).items() if own is not None and key != "layers"}
            | {f"layer {name}": own for name, own in (account.layers or {}).items()}
            for account in self.accounts
        ]
        return {key: [row[key] for row in rows] for key in rows[0]}
