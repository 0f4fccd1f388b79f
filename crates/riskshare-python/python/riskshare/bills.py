"""From realised losses or a listing of claims to bills, in exact decimals."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from . import _core, _labels, _source, _tables
from ._terms import Terms
from .errors import Error, warn
from .results import Account, Settlement, Sharing, sharing_of
from .table import Tabular

_ROLES = ("member", "loss", "event", "period", "date")


def digits(amount: Any, what: str) -> str:
    """A float is taken as the decimal that prints as it."""
    try:
        exact = Decimal(str(amount))
        if exact.is_finite() and not isinstance(amount, bool):
            return str(exact)
    except ArithmeticError:
        pass
    raise Error(f"{what} must be an amount, but is {amount!r}")


def amounts(
    given: Any, members: Sequence[str], what: str, reading: Mapping[str, Any]
) -> list[tuple[str, bool]]:
    """Each member's `losses` or `prepaid` amount, with whether it is a float."""
    column, one = ("loss", "loss") if what == "losses" else (what, "prepaid amount")
    if isinstance(given, (str, os.PathLike)):
        given = _tables.read_list(what, given, members, reading)[0]
    listed = list(_labels.matched(_labels.by_member(given, column, what), members, what, absent=0))
    if len(listed) != len(members):
        many = "losses" if what == "losses" else "prepaid amounts"
        raise Error(f"there are {len(listed)} {many} for {len(members)} members")
    return [
        (digits(own, f"the {one} of `{name}`"), isinstance(own, float))
        for own, name in zip(listed, members)
    ]


def paid(
    prepaid: Any, level: float | None, members: Sequence[str], reading: Mapping[str, Any]
) -> list[tuple[str, bool]] | None:
    if prepaid is not None and level is not None:
        raise Error("give `prepaid` or `prepaid_level`, and not both")
    shared = {key: reading[key] for key in ("decimal", "blank") if key in reading}
    return None if prepaid is None else amounts(prepaid, members, "prepaid", shared)


def _decimals(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value and Decimal(value) for key, value in fields.items()}


def settlement(bill: dict[str, Any], sharing: Sharing) -> Settlement:
    def account(member: str, row: dict[str, Any]) -> Account:
        layers = _decimals(dict(zip(bill["layers"], row.pop("layers", ()))))
        return Account(member, **_decimals(row), layers=layers or None)

    accounts = tuple(map(account, sharing.members, bill["accounts"]))
    sums = _decimals({key: bill[key] for key in ("total", "ceded", "premiums")})
    return Settlement(accounts=accounts, sharing=sharing, **sums)


@dataclass(frozen=True, repr=False)
class Books(Tabular):
    """A `Settlement` for each of the `periods`. As a table it has a row a period and member."""

    periods: dict[int, Settlement]
    notes: tuple[str, ...]

    def __getitem__(self, period: int) -> Settlement:
        return self.periods[period]

    def __iter__(self) -> Iterator[Settlement]:
        return iter(self.periods.values())

    def _title(self) -> str:
        return "The books"

    def to_dict(self) -> dict[str, Any]:
        columns: dict[str, list[Any]] = {"period": [], "member": []}
        for period, bill in self.periods.items():
            for key, own in {"period": [period] * len(bill.accounts), **bill.to_dict()}.items():
                columns.setdefault(key, []).extend(own)
        return columns


class Listing:
    """The claims of a pool's members. `options` name its columns, or say how to read it."""

    def __init__(
        self, terms: Terms, claims: Any, skip_unmatched: bool, options: dict[str, Any]
    ) -> None:
        named = [(role, options.pop(role, None)) for role in _ROLES]
        columns = [(role, str(name)) for role, name in named if name is not None]
        scheme, table = terms.ruled(), _tables.given(claims, "claims", options)
        with _tables.refusals(table):
            self._core, self._ends, notes = _core.Claims.read(
                scheme, table, _source.reading(options), columns, skip_unmatched
            )
        # If the layers leave nothing, `rest` needs no rule. Otherwise settling says what is wrong.
        with suppress(Error):
            warn(scheme.rule("rest").about()[3])
        self._terms, self._reading = terms, options
        self._notes = tuple(_tables.noted(notes, table))
        self._heading = scheme.keys("rest")["name"], tuple(scheme.names())

    def _bill(self, bill: dict[str, Any]) -> Settlement:
        return settlement(bill, sharing_of(self._heading, bill["sharing"]))

    def settle(self, unit: Any, prepaid: Any, level: float | None) -> Settlement:
        if self._ends and self._ends[0] != self._ends[1]:
            first, last = self._ends
            raise Error(f"the claims are of the periods {first} to {last}; `books` settles each")
        prepaid = paid(prepaid, level, self._heading[1], self._reading)
        bill = self._core.settle(digits(unit, "`unit`"), level, prepaid)
        return replace(self._bill(bill), notes=self._notes)

    def books(self, unit: Any) -> Books:
        if self._ends is None:
            raise Error("the claims have no column `period`; `period=` or `date=` names another")
        terms, periods = self._terms, {}
        rows = self._core.books(digits(unit, "`unit`"), terms.fund, terms.layer)
        for period, found, fund, equities in rows:
            bill = self._bill(found)
            accounts = tuple(
                replace(own, **_decimals(equity)) for own, equity in zip(bill.accounts, equities)
            )
            periods[period] = replace(
                bill, accounts=accounts or bill.accounts, period=period, fund=fund and Decimal(fund)
            )
        return Books(periods, self._notes)
