"""Pictures of chains and results. Each function draws on `ax`, or on new axes, and returns it.

Theory is a line, and simulation is points with error bars. `STYLE` is the Matplotlib style of the
compendium's figures; nothing here applies it globally.
"""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from numpy.typing import ArrayLike

from .base import Array, Label
from .chain import Chain, Start
from .eliminate import Ring
from .passage import Passage
from .record import Record
from .tally import share

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000"]
WRONG = "#D55E00"  # a formula as misprinted, or a method that fails
GUIDE = "#777777"  # a limit, an asymptote, or a simpler model for comparison
ONE_COLUMN, TWO_COLUMNS = (3.4, 2.5), (6.8, 2.5)
STYLE: dict[str, Any] = {
    "figure.figsize": ONE_COLUMN,
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "image.cmap": "cividis",
}
POINTS: dict[str, Any] = {"fmt": "o", "mfc": "white", "mew": 0.8, "lw": 0.8}  # for `errorbar`
MOST_DRAWN = 12


def text(label: object, width: int = 24) -> str:
    """A user's label, shortened, in which Matplotlib sees no formula."""
    plain = "".join(c if c.isprintable() else " " for c in str(label))
    return (plain if len(plain) <= width else plain[: width - 1] + "…").replace("$", r"\$")


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _time_axis(ax: Axes, t: Array, name: str = "time $t$") -> None:
    ax.set_xlabel(name)
    if t.min() > 0 and np.median(t) < t.max() / 8:
        ax.set_xscale("log")


def simulated(
    x: ArrayLike, events: ArrayLike, ax: Axes | None = None, scale: ArrayLike = 1.0, **style: Any
) -> Axes:
    """The share of walkers (rows) for which each event (column) is true, with its error bar."""
    ax, (mean, error) = _axes(ax), share(events)
    ax.errorbar(x, mean * np.asarray(scale), error * np.asarray(scale), **POINTS | style)
    return ax


def occupation(
    chain: Chain,
    t: ArrayLike,
    start: Start = None,
    states: Sequence[Label] | None = None,
    ax: Axes | None = None,
    first: Any = None,
) -> Axes:
    """G(t) for the given states, or for the six most occupied, in a band of its error."""
    ax, t = _axes(ax), np.asarray(t)
    values, errors = chain.green(t, start, first=first, return_error=True)
    if states is None:
        states = [chain.states[i] for i in np.sort(np.argsort(-values.max(axis=0))[: len(COLOURS)])]
    columns = [chain.table.find(state, "state") for state in states]
    return curves(t, values[:, columns], errors[:, columns], states, ax)


def curves(t: Array, values: Array, errors: Array, states: Sequence[Label], ax: Axes) -> Axes:
    """`occupation` from values at hand, with a column for each state."""
    for i, state in enumerate(states):
        colour, value, error = COLOURS[i % len(COLOURS)], values[:, i], errors[:, i]
        ax.plot(t, value, color=colour, label=f"state {text(state)}")
        if error.max() > 1e-4:
            ax.fill_between(
                t, *np.clip([value - error, value + error], 0, 1), color=colour, alpha=0.2, lw=0
            )
    _time_axis(ax, t)
    ax.set_ylabel("occupation $G(t)$")
    ax.legend()
    return ax


def passage(arrival: Passage, t: ArrayLike, ax: Axes | None = None, **style: Any) -> Axes:
    """The density of a passage time, given arrival."""
    ax, t = _axes(ax), np.asarray(t)
    ax.plot(t, arrival.pdf(t), **style)
    _time_axis(ax, t)
    ax.set_ylabel("passage density $F(t)$")
    return ax


def joint(
    chain: Chain,
    t: ArrayLike,
    lag: ArrayLike,
    states: tuple[Label, Label],
    start: Start = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of the probability of being in `states[0]` at t and in `states[1]` at t + lag."""
    t, lag = np.asarray(t), np.asarray(lag)
    label = "P({} at $t$, {} at $t + \\tau$)".format(*(text(state, 12) for state in states))
    return heatmap(t, lag, chain.joint(t[:, None], lag, start, states), label, ax)


def heatmap(
    t: Array, lag: Array, values: Array, label: str, ax: Axes | None = None, **style: Any
) -> Axes:
    """A map of `values[time, lag]`."""
    ax = _axes(ax)
    mesh = ax.pcolormesh(t, lag, values.T, shading="gouraud", rasterized=True, **style)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    _time_axis(ax, t)
    ax.set(
        ylabel=r"lag $\tau$",
        yscale="log" if lag.min() > 0 and np.median(lag) < lag.max() / 8 else "linear",
    )
    return ax


def trajectory(record: Record, segment: int = 0, dwells: int = 60, ax: Axes | None = None) -> Axes:
    """The first dwells of one segment, as in Fig. 1B."""
    ax, rows = _axes(ax), np.flatnonzero(record.segment == segment)[:dwells]
    if not len(rows):
        raise ValueError(f"the record has no segment {segment}.")
    last = record.next[rows[-1]]
    path = np.append(record.state[rows], last if last >= 0 else record.state[rows[-1]])
    seen, height = np.unique(path, return_inverse=True)
    ax.step(np.append(0, np.cumsum(record.duration[rows])), height, where="post")
    ticks = range(0, len(seen), 1 + len(seen) // MOST_DRAWN)
    ax.set_yticks(ticks, [text(record.labels[seen[i]]) for i in ticks])
    ax.set(xlabel="time $t$" + (f" ({record.unit})" if record.unit else ""), ylabel="state")
    return ax


def diagram(chain: Chain, ax: Axes | None = None) -> Axes:
    """States, exits and the probability of each jump. Of a long chain, 12 states near its start."""
    jumps, layout = chain.table, chain.table.plan[0]
    order = np.arange(jumps.length)
    in_a_row = isinstance(layout, Ring) and (layout.is_tree or jumps.length > MOST_DRAWN)
    if isinstance(layout, Ring) and layout.order is not None:
        order = layout.order
    here = (
        0
        if chain.start is None or isinstance(chain.start, dict)
        else jumps.find(chain.start, "start")
    )
    first = int(
        np.clip(np.argmax(order == here) - MOST_DRAWN // 2, 0, max(jumps.length - MOST_DRAWN, 0))
    )
    shown = order[first : first + MOST_DRAWN].tolist()
    if ax is None:
        shape = (min(2.0 + 0.7 * len(shown), 6.8), 1.7) if in_a_row else (3.4, 3.0)
        ax = plt.subplots(figsize=shape, layout="constrained")[1]
    if in_a_row:
        spots = np.arange(len(shown)) + 0j
    else:
        spots = np.exp(1j * np.pi * (0.5 - 2 * np.arange(len(shown)) / len(shown))) * max(
            len(shown) / 5, 0.8
        )
    place = dict(zip(shown, spots, strict=True))
    weights: dict[tuple[int, int], float] = {}
    for j in np.flatnonzero(np.isin(jumps.source, shown) & (jumps.probability > 0))[:200]:
        pair = int(jumps.source[j]), int(jumps.target[j])
        weights[pair] = weights.get(pair, 0.0) + jumps.probability[j]
    size = 7 if len(shown) <= 8 else 5.5
    boxes = {i: _node(ax, z, text(jumps.label(i), 10), size + 1, True) for i, z in place.items()}
    reach = list(spots)
    for source in shown:
        exits = [b for a, b in weights if a == source and b >= jumps.length][:3]
        outward = -1j if in_a_row else place[source] / abs(place[source])
        for i, target in enumerate(exits):
            side = {"left": -1, "right": 1}.get(str(jumps.label(target)), 0) if in_a_row else 0
            at_end = side and source == shown[0 if side < 0 else -1]
            turn = (
                1.0
                if any(str(jumps.label(b)) in ("left", "right") for b in exits) and len(exits) == 2
                else np.exp(0.7j * (i - (len(exits) - 1) / 2))
            )
            reach.append(spot := place[source] + (1.1 * side if at_end else 0.9 * outward * turn))
            box = _node(ax, spot, text(jumps.label(target), 10), size, False)
            _arrow(
                ax, (place[source], spot), (boxes[source], box), weights[source, target], size, 0.0
            )
    for (a, b), weight in weights.items():
        if a == b:
            spot = place[a] + (0.4j if in_a_row else -0.35 * place[a] / abs(place[a]))
            ax.text(spot.real, spot.imag, f"↻ {weight:.3g}", ha="center", va="center", size=size)
        elif b in place:
            _arrow(
                ax,
                (place[a], place[b]),
                (boxes[a], boxes[b]),
                weight,
                size,
                0.3 * ((b, a) in weights),
            )
    if len(shown) < jumps.length:
        ax.set_title(f"{len(shown)} of {jumps.length:,} states")
    x, y = np.real(reach), np.imag(reach)
    ax.set(
        xlim=(x.min() - 0.5, x.max() + 0.5), ylim=(y.min() - 0.45, y.max() + 0.55), aspect="equal"
    )
    ax.set_axis_off()
    return ax


def _node(ax: Axes, spot: complex, name: str, size: float, is_state: bool) -> Any:
    shape = "circle" if is_state and len(name) <= 3 else "round"
    fill, edge = ("#DCEBF5", COLOURS[0]) if is_state else ("white", GUIDE)
    box = {"boxstyle": f"{shape},pad=0.35", "facecolor": fill, "edgecolor": edge, "lw": 0.8}
    node = ax.text(
        spot.real, spot.imag, name, ha="center", va="center", size=size, bbox=box, zorder=1
    )
    return node.get_bbox_patch()


def _arrow(ax: Axes, ends: Any, boxes: Any, weight: float, size: float, bend: float) -> None:
    a, b = ends
    ax.add_patch(
        FancyArrowPatch(
            (a.real, a.imag),
            (b.real, b.imag),
            patchA=boxes[0],
            patchB=boxes[1],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={-bend}",
            mutation_scale=7,
            color="#333333",
            lw=0.7,
            zorder=2,
        )
    )
    aside = 1j * (b - a) / abs(b - a)
    spot = (a + b) / 2 + aside * (bend * abs(b - a) / 2 + 0.1 + 0.12 * abs(aside.real))
    ax.text(spot.real, spot.imag, f"{weight:.3g}", ha="center", va="center", size=size - 0.5)
