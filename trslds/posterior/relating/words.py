"""What `relate` and `decode` found, in sentences."""

import numpy as np
import xarray as xr

from trslds.posterior.diagnostics.quantities import EMPTY

SIGNIFICANT = 0.05
_MOST_NODES = 8


def summary(found: xr.Dataset, names: list[str]) -> str:
    """`names` has one for each node."""
    name, method, p = f"“{found.attrs['annotation']}”", found.attrs["method"], found["p"].item()
    leaves = bool((found["leaf"] >= 0).all())
    subject = "The leaves" if leaves else f"The nodes at depth {found.attrs['depth']}"
    if len(names) == 1:
        return f"A single node can say nothing about {name}."
    if np.isnan(p):
        return f"{subject} cannot be tested against {name}: {method}."
    verdict = f"are related to {name}" if p < SIGNIFICANT else f"show no clear relation to {name}"
    sentences = [f"{subject} {verdict} ({_p(found)}).", _score(found, "leaf" if leaves else "node")]
    if p < SIGNIFICANT:
        shares = found["occupancy"].values
        shown = [node for node in np.sort(np.argsort(-shares)[:_MOST_NODES]) if shares[node] >= EMPTY]
        describe = _mean if "mean" in found else _label if found.attrs["per"] == "step" else _condition
        sentences += [describe(found.isel(node=node), found, names[node].capitalize()) for node in shown]
    sentences += [f"Chance comes from {method}.", drift_warning(found)]
    return " ".join(filter(None, sentences))


def _p(found: xr.Dataset) -> str:
    p = float(found["p"])
    return f"p = {p:.2g}" + ", the lowest that this test can give" * (p * (1 + found.sizes["shuffle"]) < 1.5)


def decoding(found: xr.Dataset) -> str:
    facts, p, score, chance = found.attrs, *(found[name].item() for name in ("p", "score", "chance"))
    name, state = f"“{facts['annotation']}”", f"The {'filtered' if facts['filtered'] else 'latent'} state"
    if np.isnan(p):
        return f"{state} cannot be tested against {name}: {facts['method']}."
    digits, unit = ".2f" if facts["measure"] == "R²" else ".0%", "s" if "bin_width" in facts else "steps"
    sentences = [
        f"{state} {'tells' if p < SIGNIFICANT else 'shows no clear relation to'} {name} ({_p(found)}).",
        f"On held-out {facts['per']}s the {facts['measure']} is {score:{digits}}, against {chance:{digits}} by chance.",
    ]
    timing, lag = "", found["best_lag"].item() if "best_lag" in found else np.nan
    if "latency" in found and np.isfinite(latency := found["latency"].item()):
        timing = f"It can first be read at {latency:.3g} {unit} in a trial."
    elif (
        p < SIGNIFICANT
        and np.isfinite(lag)
        and found["timed_score"].max() - found["timed_score"].sel(lag=0) > found["null"].std()
    ):
        timing = f"The state is most telling {abs(lag):.3g} {unit} {'before' if lag > 0 else 'after'} the annotation."
    if timing and not facts["filtered"]:
        timing += " These states draw on later data too, so take `filtered` ones for a time that is causal."
    return " ".join(filter(None, [*sentences, timing, f"Chance comes from {facts['method']}.", drift_warning(found)]))


def drift_warning(found: xr.Dataset) -> str:
    """Empty unless the score beats chance, and only the test of drift stands against it."""
    if not (paired := found["pairing_p"].item()) < SIGNIFICANT <= found["drift_p"].item():
        return ""
    text = f"The score is above chance (p = {paired:.2g}), but two things that only drift could go together as closely."
    if found.attrs["per"] == "trial":
        text += " If the trials are not in the order in which they were recorded, go by that smaller p."
    return text


def _score(found: xr.Dataset, node: str) -> str:
    score, chance, per = found["score"].item(), found["chance"].item(), found.attrs["per"]
    source = f"a step's {node}" if per == "step" else f"how long and when a trial is in each {node}"
    digits, count, nodes = ".2f" if "mean" in found else ".0%", found.sizes.get("label", 0), found.sizes["node"]
    result = f"predicts it with R² {score:.2f}"
    if count:
        result = f"gives the right one of its {count} labels {score:.0%} of the time, with all labels counted alike"
    text = f"On held-out {per}s, {source} {result}, against {chance:{digits}} by chance."
    if per == "trial":
        return f"{text} Leaving the timing out gives {found['untimed_score'].item():{digits}}."
    if nodes < count:
        return f"{text} Each {node} stands for one label, so about {nodes / count:.0%} is the most to expect."
    return text


def _label(node: xr.Dataset, found: xr.Dataset, name: str) -> str:
    share, usual = node["share"].values, found["label_share"].values
    # The labels that it holds most in excess, rather than those that are common everywhere.
    first, second = np.argsort(usual - share)[:2]
    parts = [
        f"{share[at]:.0%} “{found['label'].values[at]}” (against {usual[at]:.0%} overall)"
        for at in (first, second)
        if at == first or share[at] - usual[at] > 0.1
    ]
    return f"{name} is {' and '.join(parts)}."


def _condition(node: xr.Dataset, found: xr.Dataset, name: str) -> str:
    time, labels = node["label_occupancy"].values, found["label"].values
    low, high = np.argsort(time)[[0, -1]]
    most, least = (f"{time[at]:.0%} of the time in trials labelled “{labels[at]}”" for at in (high, low))
    return f"{name} takes {most}, and {least}."


def _mean(node: xr.Dataset, found: xr.Dataset, name: str) -> str:
    return f"{name} has a mean of {node['mean'].item():.3g}, with standard deviation {node['sd'].item():.2g}."
