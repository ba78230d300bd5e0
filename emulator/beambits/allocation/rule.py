"""A user's own allocator: what it is shown, and what it must answer."""

import copy
import ctypes
import functools
import inspect
import os
import re
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from beambits.allocation.code import Code, Function, is_network
from beambits.allocation.policy import Observation, Policy
from beambits.allocation.script import named_code
from beambits.base.arrays import Array, Floats, Ints, dimensions
from beambits.base.errors import BeambitsError, InputError
from beambits.base.installed import is_users
from beambits.base.messages import setting

CHANNEL_PARAMETERS = frozenset({"channel", "interference"})
_PARAMETERS = ("channel", "interference", "beams", "previous_bits", "cost_w")
_IN_CORE = ("previous_bits", "cost_w")
_HASH = "@sha256:"
_C_LIBRARY = ctypes.CDLL(None)
_redirection = threading.local()


@dataclass(frozen=True)
class Rule:
    """A rule is a user's function of ``(snr, budget_bits, max_bits)``, known by name and hash.

    A rule that was read from stored data has no ``code``. It says what ran, and cannot run.
    One that is ``in_core`` is the reference for the user's own RTL, which chooses the bits.

    Attributes
    ----------
    parameters : what it asks for of the receiver's knowledge, after its first three
    inputs : its other parameters, which ``allocator_input`` gives, and whether each must be given
    has_state : whether it is an object with a ``reset()``, of which each session gets a copy
    """

    name: str
    sha256: str | None = None
    code: Code | None = field(default=None, compare=False, repr=False)
    parameters: tuple[str, ...] = field(default=(), compare=False, repr=False)
    in_core: bool = field(default=False, compare=False, repr=False)
    inputs: Mapping[str, bool] = field(default_factory=dict, compare=False, repr=False)
    has_state: bool = field(default=False, compare=False, repr=False)

    def __eq__(self, other: object) -> bool:
        """Two functions of one source, such as closures, are different rules."""
        if not isinstance(other, Rule) or self.stored != other.stored:
            return False
        return not (self.code and other.code) or self.code.identity == other.code.identity

    def __hash__(self) -> int:
        return hash(self.stored)

    @classmethod
    def of(cls, given: str | Callable[..., Any]) -> Self:
        """Makes a rule from ``FILE.py:NAME``, ``MODULE:NAME`` or a function.

        The stored form, which ends in a hash, loads nothing.
        """
        if isinstance(given, str) and _HASH in given:
            return cls.inert(given)
        name = given if isinstance(given, str) else Function.name_of(given)
        with blamed(f"the rule {name} cannot be loaded", None):
            code = named_code(given) if isinstance(given, str) else Function(given)
            loaded: Any = code.load()
            has_state = _has_state(loaded, name)
            function = loaded() if has_state and isinstance(loaded, type) else loaded
            parameters, inputs = _further_parameters(_as_function(function), name)
            return cls(name, code.sha256(), code, parameters, False, inputs, has_state)

    @classmethod
    def inert(cls, stored: str) -> Self:
        """Makes a rule that cannot run, from its stored form."""
        name, _, sha256 = stored.partition(_HASH)
        return cls(name, sha256 or None)

    @staticmethod
    def is_named_by(text: object) -> bool:
        return isinstance(text, str) and bool(re.search(r":|\.py$", text))

    def __str__(self) -> str:
        return self.name

    @property
    def stored(self) -> str:
        return f"{self.name}{_HASH}{self.sha256 or ''}"

    def require_code(self, holder: str = "this scenario") -> Code:
        if self.code is None:
            named = (
                setting("allocator", self.name) if ":" in self.name else "the function as allocator"
            )
            raise InputError(
                f"{holder} names the rule {self.name}, and stored data never runs code; "
                f"if you trust the rule, give {named} too"
            )
        return self.code

    @property
    def remembers(self) -> bool:
        """Whether an answer may depend on the earlier ones."""
        return self.has_state or "previous_bits" in self.parameters

    def new_state(self) -> Any:
        """Returns a copy of the user's object, just reset, or None if the rule has no state."""
        if not self.has_state:
            return None
        with blamed(f"the rule {self.name} cannot be copied for a session", self.code):
            loaded = self.require_code().load()
            state = loaded() if inspect.isclass(loaded) else copy.deepcopy(loaded)
        self.reset(state)
        return state

    def with_state(self) -> Callable[[Observation, Policy], Ints]:
        """Returns this rule with a state of its own, which lasts from one call to the next."""
        return functools.partial(self, state=self.new_state())

    def reset(self, state: Any) -> None:
        with blamed(f"the rule {self.name} cannot be reset", self.code):
            getattr(state, "__self__", state).reset()

    def check_inputs(self, given: Collection[str]) -> None:
        """Refuses to go on without an input that the rule needs. SHED is 0 unless it is given."""
        for name, is_needed in self.inputs.items():
            if is_needed and name.lower() not in (*given, "shed"):
                raise InputError(
                    f"the rule {self.name} asks for {name}; add "
                    f"{setting('allocator_input', f'{name}=VALUE')}, or make it a function of "
                    f"(snr, budget_bits, max_bits), and of any of {', '.join(_PARAMETERS)}"
                )

    def __call__(self, observation: Observation, policy: Policy, state: Any = None) -> Ints:
        """Calls the function for each block, and returns the checked (rows, chains) bits."""
        self.require_code()
        state = self.new_state() if state is None else state
        if observation.channels is None and CHANNEL_PARAMETERS.intersection(self.parameters):
            raise InputError(
                f"the rule {self.name} asks for the channel, and only SNRs are known here; "
                "use run, or a rule without channel and interference"
            )

        def choose(row: int, previous: Ints | None) -> Ints:
            known = {
                name: _known(name, observation, row, previous, policy) for name in self.parameters
            }
            if previous is None and self.has_state:
                self.reset(state)
            where = f"at block {observation.blocks[row]}"
            return self._bits(observation.snr[row], known, policy, state, where.__str__)

        return observation.in_turn(choose)

    def as_reference(self) -> Self:
        """Returns this rule as the reference for RTL. It may need no more than the RTL is told."""
        if unknown := [name for name in self.parameters if name not in _IN_CORE]:
            raise InputError(
                f"the rule {self.name} asks for {' and '.join(unknown)}, and an allocator's RTL is "
                "given only the gains; use a rule of (snr, budget_bits, max_bits), and of "
                "previous_bits and its inputs"
            )
        return replace(self, in_core=True)

    def for_gains(self, gains: Floats, policy: Policy, previous: Ints, state: Any) -> Ints:
        """Calls the function on (chains,) ``gains``, as one column. Returns the checked bits.

        ``previous`` are the allocator's last answers, and ``state`` is the object to call, if any.
        """
        known = {
            name: policy.power_model.chain_w(policy.max_bits)
            if name == "cost_w"
            else previous.copy()
            for name in self.parameters
        }

        def where() -> str:
            span = f"from {gains.min():.4g} to {gains.max():.4g}"
            return f"at a budget of {policy.budget_bits} on {len(gains)} gains {span}"

        return self._bits(gains[:, None], known, policy, state, where)

    def _bits(
        self,
        snr: Floats,
        known: dict[str, Any],
        policy: Policy,
        state: Any,
        where: Callable[[], str],
    ) -> Ints:
        code = self.require_code()
        if self.inputs:
            known |= self._inputs(dict(policy.inputs))
        with blamed(f"the rule {self.name} cannot be loaded on a worker", code):
            function = code.load() if state is None else state
        with blamed(lambda: f"the rule {self.name}, {where()}", code):
            answer = _as_function(function)(
                snr.astype(float), policy.budget_bits, policy.max_bits, **known
            )
        try:
            return checked_bits(answer, len(snr), policy.max_bits)
        except InputError as fault:
            line = _line(*place, code) if (place := code.return_line(function)) else ""
            raise InputError(
                f"the rule {self.name}, {where()}: it returned {fault}{line}"
            ) from None

    def _inputs(self, values: Mapping[str, int]) -> dict[str, int]:
        self.check_inputs(values)
        return {
            name: values.get(name.lower(), 0)
            for name, is_needed in self.inputs.items()
            if is_needed or name.lower() in values
        }


def _known(
    name: str, observation: Observation, row: int, previous: Ints | None, policy: Policy
) -> Array:
    """Returns a rule's own copy of its parameter ``name``."""
    chains = observation.snr.shape[1]
    if name == "cost_w":
        return policy.power_model.chain_w(policy.max_bits)
    if name == "previous_bits":
        return np.zeros(chains, dtype=np.int64) if previous is None else previous.copy()
    if name == "beams":
        return np.arange(chains) if observation.beams is None else observation.beams[row].copy()
    assert observation.channels
    channel = observation.channels[row]
    if name == "channel":
        return channel.users.astype(complex)
    return np.concatenate([channel.in_band, channel.adjacent], axis=-1, dtype=complex)


def checked_bits(given: Any, chains: int, max_bits: int) -> Ints:
    """Returns ``given`` as (chains,) whole bits from 0 to ``max_bits``, or raises InputError.

    The error's message ends a sentence such as "it returned".
    """
    wanted = f"give a whole number of bits for each chain, {chains} in all"
    try:
        bits = np.asarray(_untracked(given))
    except (ValueError, TypeError, RuntimeError):
        bits = np.asarray(None)
    if bits.dtype.kind not in "iuf" or np.ma.is_masked(given):
        if given is None:
            kind = "None"
        elif bits.ndim and bits.dtype.kind in "bc":
            kind = f"{bits.dtype} values"
        else:
            kind = f"a {type(given).__name__}"
        raise InputError(f"{kind}; {wanted}")
    if bits.shape != (chains,):
        shape = f"shape ({dimensions(bits.shape)})" if bits.ndim else "a single number"
        raise InputError(f"{shape}; {wanted}")
    for wrong, remedy in (
        (np.isnan(bits), "look for 0 / 0 on a chain whose SNR is 0"),
        ((bits < 0) | (bits > max_bits), f"keep the bits from 0 to max_bits, {max_bits}"),
        (bits != np.rint(bits), "round to whole bits"),
    ):
        if wrong.any():
            value = str(bits[wrong][0]).replace("nan", "NaN")
            raise InputError(f"{value} for chain {wrong.argmax()}; {remedy}")
    return bits.astype(np.int64)


def _untracked(given: Any) -> Any:
    """Returns a PyTorch tensor as NumPy can take it, and anything else as it is."""
    torch = sys.modules.get("torch")
    if not (torch and isinstance(given, torch.Tensor)):
        return given
    return (given.double() if given.is_floating_point() else given).numpy(force=True)


def _as_function(loaded: Callable[..., Any]) -> Callable[..., Any]:
    """Returns a PyTorch module as a function of a rule's arguments, and a function as it is.

    The module gets those that its ``forward`` names, as tensors where it annotates them so.
    """
    if not is_network(loaded):
        return loaded
    network: Any = loaded
    try:
        own = list(inspect.signature(network.forward).parameters.values())
    except ValueError:  # TorchScript need not tell.
        return loaded
    if any(each.kind == each.VAR_POSITIONAL for each in own):
        return loaded
    torch, usual = sys.modules["torch"], ("snr", "budget_bits", "max_bits")
    further = [
        e for at, e in enumerate(own) if e.name in _PARAMETERS or (at > 2 and e.name not in usual)
    ]
    first = [each for each in own if each not in further]
    tensors = {each.name for each in own if "Tensor" in str(each.annotation)}

    def call(*three: Any, **known: Any) -> Any:
        for at, each in enumerate(first):
            known[each.name] = three[usual.index(each.name) if each.name in usual else at]
        for name in tensors & known.keys():
            value = torch.as_tensor(known[name])
            known[name] = (
                value.to(torch.get_default_dtype()) if value.is_floating_point() else value
            )
        return network(**known)

    positional = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in usual]
    named = [
        each.replace(kind=each.KEYWORD_ONLY) for each in further if each.kind != each.VAR_KEYWORD
    ]
    call.__signature__ = inspect.Signature([*positional, *named])  # type: ignore[attr-defined]
    return call


def _has_state(loaded: Any, name: str) -> bool:
    """Tells whether a rule is an object with a ``reset()``, its class, or a method of one."""
    if not callable(getattr(getattr(loaded, "__self__", loaded), "reset", None)):
        return False
    if inspect.isfunction(loaded):  # A copy of a function shares its state.
        raise InputError(f"the rule {name} is a function with a reset(); make it a class")
    return True


def _further_parameters(
    function: Callable[..., Any], name: str
) -> tuple[tuple[str, ...], dict[str, bool]]:
    """Returns a rule's ``parameters`` and its ``inputs``, as :class:`Rule` has them."""
    usage = f"the rule {name} must be a function of (snr, budget_bits, max_bits)"
    try:
        signature = inspect.signature(function)
        taken = signature.bind_partial(None, None, None).arguments
    except TypeError:
        raise InputError(f"{usage}; make it one") from None
    except ValueError:  # Compiled code need not tell.
        return (), {}
    bound = function.keywords if isinstance(function, functools.partial) else {}
    free = {
        key: each.default is each.empty
        for key, each in signature.parameters.items()
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        and key not in {*taken, *bound}
    }
    try:
        signature.bind(None, None, None, **free)
    except TypeError:
        raise InputError(f"{usage}, and of any of {', '.join(_PARAMETERS)}; make it one") from None
    inputs = {key: is_needed for key, is_needed in free.items() if key not in _PARAMETERS}
    return tuple(key for key in _PARAMETERS if key in free), inputs


@contextmanager
def blamed(where: str | Callable[[], str], code: Code | None) -> Iterator[None]:
    """Runs a user's code. What it prints goes to standard error, clear of the results."""
    try:
        with printing_to_stderr():
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [(each.filename, each.lineno) for each in frames if is_users(each.filename)]
        if isinstance(error, BeambitsError) and not own:
            raise
        cause = str(error)
        if isinstance(error, SyntaxError) and error.filename:
            own.append((error.filename, error.lineno))
            cause = error.msg
        line = _line(*own[-1], code) if own else ""
        where = where() if callable(where) else where
        raise InputError(f"{where}: {type(error).__name__}: {cause}; correct it{line}") from error


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """Sends standard output to standard error, also that of compiled code and of programs.

    Within it, a further one costs nothing, so a caller may put one around many calls of a rule.
    """
    if getattr(_redirection, "is_on", False):
        yield
        return
    with ExitStack() as stack:
        with suppress(OSError):  # Either may be closed.
            kept = os.dup(1)
            stack.callback(os.close, kept)
            os.dup2(2, 1)
            stack.callback(os.dup2, kept, 1)
            stack.callback(_C_LIBRARY.fflush, None)
        _redirection.is_on = True
        stack.callback(setattr, _redirection, "is_on", False)
        with redirect_stdout(sys.stderr):
            yield


def _line(file: str, number: int | None, code: Code | None) -> str:
    text = (code or Code()).line(file, number or 0)
    place = f"\n  {file}, line {number}"
    if text:
        return f"{place}: {text}"
    return place
