"""The rules that limit a plant's volume, flows and power. Each `LimitRule` in this folder is one."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from pydantic import Field, create_model

from hydrouc.river.fields import Record
from hydrouc.river.rules.base import Key, LimitRule


def _find_rules() -> tuple[LimitRule, ...]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    rules = {value for module in modules for value in vars(module).values() if isinstance(value, LimitRule)}
    return tuple(sorted(rules, key=lambda rule: (rule.rank, rule.name)))


LIMIT_RULES = _find_rules()


def rule_keys(owner: str) -> list[Key]:
    """List the keys that the rules add to a "plant" or to its "state"."""
    return [key for rule in LIMIT_RULES for key in rule.keys if key.owner == owner]


def rule_keys_record(owner: str) -> type[Record]:
    """Make a base class that gives a record its `rule_keys`."""
    fields: dict[str, Any] = {
        key.name: (key.kind | None, Field(default=None, description=key.description))  # type: ignore[operator]
        for key in rule_keys(owner)
    }
    return create_model(f"_{owner.title()}RuleKeys", __base__=Record, **fields)
