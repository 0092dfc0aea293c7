"""The rules of [[traffic]]. Whoever runs a flow checks its trace."""

from common.config.convert import SettingError, suggest
from common.config.schema import Config, FlowSettings, TrafficModel
from common.config.text import Key

#: The keys that each model takes, beside `ue` and `direction`.
_KEYS: dict[TrafficModel, tuple[str, ...]] = {
    "saturated": ("bytes",),
    "periodic": ("bytes", "interval_ms"),
    "poisson": ("bytes", "interval_ms"),
    "ping": ("bytes", "interval_ms"),
    "trace": ("trace",),
}


def model_of(flow: FlowSettings) -> TrafficModel:
    return flow.model or ("saturated" if flow.trace is None else "trace")


def check_traffic(config: Config) -> None:
    for n, flow in enumerate(config.traffic):
        _check_flow(flow, [ue.name for ue in config.ue], ("traffic", n))


def _check_flow(flow: FlowSettings, ues: list[str], key: Key) -> None:
    if flow.ue not in ues:
        raise SettingError((*key, "ue"), f"no UE is {flow.ue!r}; {suggest(flow.ue, ues)}")
    model = model_of(flow)
    for name in ("bytes", "interval_ms", "trace"):
        if getattr(flow, name) is not None and name not in _KEYS[model]:
            takers = ", ".join(other for other, keys in _KEYS.items() if name in keys)
            raise SettingError((*key, name), f"a {model} flow has none; set `model` to {takers}")
    if model == "trace" and not flow.trace:
        raise SettingError(key, "needs `trace`, a CSV file of times and sizes")
    if model == "ping" and flow.direction == "down":
        raise SettingError((*key, "direction"), "a ping starts at the UE: leave this out")
