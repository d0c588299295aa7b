"""The declaration of an option, and the values that were given for some."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, get_args, get_origin


@dataclass(frozen=True)
class Option:
    """Its flag, its key in a recipe and its line in the reference all come from this."""

    name: str  # as a keyword of Python
    type: Any  # of what is typed: str, int, float, bool, Path, or a list of str or of Path
    help: str
    _: KW_ONLY
    default: Any = None  # None leaves it to the library, and the help then says what that does
    group: str = ""  # under which it is listed; those with none come first
    parse: Callable[[Any], Any] | None = None  # from what is typed to what the library takes
    choices: tuple[str, ...] = ()  # the words that it may be, if it is a word
    opposite: str = ""  # of a switch: the flag that turns it off
    aliases: tuple[str, ...] = ()  # further flags
    may_name_file: bool = False  # whether its text may hold a path, as NAME=LAYER does
    is_required: bool = False
    is_argument: bool = False  # whether it is given by position

    @property
    def key(self) -> str:
        return self.name.replace("_", "-")

    @property
    def flag(self) -> str:
        return f"--{self.key}"

    @property
    def is_list(self) -> bool:
        return get_origin(self.type) is list

    @property
    def item_type(self) -> Any:
        return get_args(self.type)[0] if self.is_list else self.type

    def but(self, **changes: Any) -> "Option":
        """This option, as one command has it."""
        return replace(self, **changes)


def grouped(group: str, *options: Option) -> tuple[Option, ...]:
    return tuple(option.but(group=group) for option in options)


@dataclass(frozen=True)
class Given:
    """What was typed for some options, by name."""

    options: Mapping[str, Option]
    typed: Mapping[str, Any]

    def __getitem__(self, name: str) -> Any:
        """An option's value as the library takes it, or its default."""
        option = self.options[name]
        if name not in self.typed:
            return option.default
        return option.parse(self.typed[name]) if option.parse else self.typed[name]

    def __contains__(self, name: str) -> bool:
        return name in self.typed

    def of(self, options: Iterable[Option]) -> dict[str, Any]:
        """The values of those of some options that were given."""
        return {option.name: self[option.name] for option in options if option.name in self.typed}

    def but(self, **typed: Any) -> "Given":
        """With other values for some options. None or an empty list takes one away."""
        merged = {**self.typed, **typed}
        return replace(self, typed={name: value for name, value in merged.items() if value not in (None, [])})
