"""Finding the head by watching a forward pass, and proving that it produces the output."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from sagenn.head.copies import linear_at, unwrap
from sagenn.head.features import Head, linear_input
from sagenn.head.inputs import Inputs
from sagenn.text import did_you_mean, listing

_PROBE_ROWS = 13

# What may follow the head, by the loss whose link it undoes.
_INVERSE_LINKS: dict[str, list[Callable[[Tensor], Tensor]]] = {
    "logistic": [torch.sigmoid],
    "softmax": [partial(torch.softmax, dim=-1), partial(torch.log_softmax, dim=-1)],
}


@dataclass
class _Trace:
    """One forward pass: each Linear's (input, output) per call, and the model's outputs."""

    calls: dict[str, list[tuple[Tensor, Tensor]]]
    outputs: list[Tensor]
    rows: int

    def returns(self, name: str, after: list[Callable[[Tensor], Tensor]]) -> bool:
        """Whether the model returns this layer's last output, perhaps through one of `after`."""
        own = self.calls[name][-1][1]
        return any(_same(change(own), output) for change in after for output in self.outputs)


def head_name(model: nn.Module, head: str | nn.Module | None) -> str | None:
    """The dotted name, within the unwrapped model, of a head given by name or as a module."""
    inner = unwrap(model)
    linears = {name: m for name, m in inner.named_modules() if isinstance(m, nn.Linear)}
    if not linears:
        raise ValueError("The model has no nn.Linear. sagenn adapts a final nn.Linear layer.")
    if head is None:
        return None
    if isinstance(head, str):
        named = dict(model.named_modules(remove_duplicate=False))
        named.update(inner.named_modules(remove_duplicate=False))
        if head not in named:
            raise ValueError(
                f"The model has no module {head!r}.{did_you_mean(head, linears)} Its Linear "
                f"layers are {listing(linears)}."
            )
        head = named[head]
    for name, module in linears.items():
        if module is head:
            return name
    raise ValueError(
        f"head must be one of the model's nn.Linear layers ({listing(linears)}); this "
        f"{type(head).__name__} is not."
    )


def find_head(model: nn.Module, inputs: Inputs, loss: str, name: str | None) -> Head:
    """Find the head, or check the one named. Call it on a copy, inside `evaluating`."""
    inputs = inputs[:_PROBE_ROWS]
    trace, cast = _first_trace(model, inputs, whole_output=name is not None)
    if not trace.calls or (name is not None and name not in trace.calls):
        raise ValueError(
            f"The model's forward never calls {'an nn.Linear' if name is None else repr(name)}. "
            f"The head must be called as a module; those called are {listing(trace.calls)}."
        )
    after = [torch.clone, *_INVERSE_LINKS.get(loss, [])]
    # Equal values prove little: a ReLU after the head passes positive outputs unchanged.
    # So each candidate's output is also replaced by arbitrary values, which must come through.
    replaced = {
        candidate: _trace(model, inputs, cast, name is not None, replace=candidate)
        for candidate in ([name] if name is not None else trace.calls)
        if trace.returns(candidate, after)
    }
    found = [candidate for candidate, probe in replaced.items() if probe.returns(candidate, after)]
    last = [c for c in found if not any(_feeds(replaced[c], trace, o) for o in found if o != c)]
    if not last:
        raise ValueError(_why_not(trace, list(trace.calls)[-1] if name is None else name))
    if len(last) > 1:
        raise ValueError(
            f"The model returns the outputs of several Linear layers ({listing(last)}). Say "
            f"which one to adapt, as in head={last[0]!r}."
        )
    _check_alone(model, trace, last[0])
    return Head(last[0], cast, inputs.columns)


def _first_trace(model: nn.Module, inputs: Inputs, whole_output: bool) -> tuple[_Trace, bool]:
    failures = []
    for cast in (False, True):
        try:
            return _trace(model, inputs, cast, whole_output), cast
        except (RuntimeError, TypeError, IndexError) as error:
            failures.append(error)
    shapes = [tuple(tensor.shape) for tensor in inputs.tensors]
    raise ValueError(
        f"The model failed on a batch of inputs with shapes {shapes}: {failures[0]}. Pass what "
        "its forward takes: an array, a tuple of positional arguments or a dict of keywords."
    ) from failures[0]


def _trace(
    model: nn.Module, inputs: Inputs, cast: bool, whole_output: bool, replace: str | None = None
) -> _Trace:
    calls: dict[str, list[tuple[Tensor, Tensor]]] = {}

    def watch(name: str, _: nn.Module, args: Any, kwargs: Any, output: Tensor) -> Tensor:
        if name == replace:
            values = 4 * torch.randn(output.shape, generator=torch.Generator().manual_seed(0))
            values.view(-1)[:2] = torch.tensor([-1e3, 1e3])[: values.numel()]
            output = values.to(output)
        calls[name] = [*calls.pop(name, []), (linear_input(args, kwargs), output.clone())]
        return output

    with ExitStack() as hooks:
        for name, module in model.named_modules():
            if isinstance(module, nn.Linear):
                hook = module.register_forward_hook(partial(watch, name), with_kwargs=True)
                hooks.enter_context(hook)
        output = inputs.feed(model, cast)
    if not whole_output:
        logits = output.get("logits") if isinstance(output, Mapping) else None
        logits = getattr(output, "logits", logits)
        output = output if logits is None else logits
    return _Trace(calls, list(_tensors(output)), len(inputs))


def _tensors(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, Mapping | tuple | list):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _tensors(part)
    elif is_dataclass(value):
        yield from _tensors([getattr(value, field.name) for field in fields(value)])
    elif hasattr(value, "logits"):
        yield from _tensors(value.logits)


def _same(expected: Tensor, actual: Tensor) -> bool:
    if expected.numel() != actual.numel() or not actual.is_floating_point():
        return False
    tolerance = max(4 * torch.finfo(expected.dtype).eps, 1e-6)
    pair = expected.flatten().cpu().double(), actual.flatten().cpu().double()
    return torch.allclose(*pair, rtol=tolerance, atol=tolerance, equal_nan=True)


def _feeds(replaced: _Trace, plain: _Trace, other: str) -> bool:
    return not _same(plain.calls[other][-1][0], replaced.calls[other][-1][0])


def _per_token(trace: _Trace, name: str) -> str | None:
    features = trace.calls[name][-1][0]
    if features.numel() == trace.rows * features.shape[-1]:
        return None
    return (
        f"The head {name!r} gets shape {tuple(features.shape)} for {trace.rows} rows: it runs per "
        "token or per position, and sagenn needs one feature vector per row. Pool before the head."
    )


def _why_not(trace: _Trace, name: str) -> str:
    start = f"The model's output is not the output of its Linear layer {name!r}"
    for loss, links in _INVERSE_LINKS.items():
        if trace.returns(name, links):
            what = "sigmoid" if loss == "logistic" else loss
            return f"{start}: a {what} follows it. Use loss={loss!r}, or remove the {what}."
    if trace.returns(name, [torch.exp]):
        return f"{start}: exp follows it. Return the log rate instead, with loss='poisson'."
    return _per_token(trace, name) or (
        f"{start}: forward changes it afterwards (an activation, a rescaling or an added term). "
        "Pass a model that ends with the head, and apply the rest outside."
    )


def _check_alone(model: nn.Module, trace: _Trace, name: str) -> None:
    """Refuse a head whose values cannot be changed without changing something else."""
    linear = linear_at(model, name)
    if problem := _per_token(trace, name):
        raise ValueError(problem)
    own = {id(parameter) for parameter in linear.parameters()}
    others = set(model.modules()) - set(linear.modules())
    if len(trace.calls[name]) > 1 or any(id(p) in own for m in others for p in m.parameters(False)):
        raise ValueError(
            f"The head {name!r} is shared: it is called more than once, or its weights are tied "
            "to another layer. Adapting it would change the features too. Give it its own weights."
        )
    features, output = trace.calls[name][0]
    plain = isinstance(linear.weight, nn.Parameter)
    if not plain or not _same(functional.linear(features, linear.weight, linear.bias), output):
        raise ValueError(
            f"The head {name!r} is not a plain nn.Linear: a parametrisation, a hook or a subclass "
            "changes what it computes. Merge that into its weight first."
        )
