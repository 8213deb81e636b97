"""What a study asks of the solver, and every threshold of the method."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    name: str  # "highs", or any solver that Pyomo knows
    gap: float
    time_limit_s: float | None = None
    extended: bool = False  # a user has added to the program, which alone can make it unbounded
    seeks_any: bool = False  # costs only break ties: any solution that misses nothing will do
    most_nodes: int | None = None  # of each search for integers


@dataclass(frozen=True)
class Strategy:
    """A trust radius is a share of each input's own size."""

    # Budgets of work. None is counted by the clock, so a plan is the same on every machine.
    choices: int = 30  # of integers, those that new cuts rule out included
    plans: int = 4  # beside an AC network; each further one gains little, and the gap says how much is left
    screenings: int = 40  # for one choice
    iterations: int = 70  # of the continuous solver, between two screenings
    gap_of_a_slack: float = 0.01  # beside an AC network, whose tangents are no more exact than that
    slack_allowance: float = 5e-5  # on the least slack there, while the cost is cut; within less, HiGHS branches long
    nodes_beside_a_slack: int = 1000  # to prove the least cost of a plan that misses a requirement can take hours

    # The continuous solver.
    gap_share: float = 0.05  # it stops at errors worth this much of the gap; restoring feasibility may cost twice that
    voltage_move_pu: float = 0.03  # a typical one, by which voltages are scaled
    penalties: tuple[float, float] = (1e3, 10)  # of a slack at first, by rank, in multiples of the dearest cost
    most_penalty: float = 1e8  # beside a higher one, an interior-point method no longer sees the costs
    tie_break_share: float = 1e-4  # of a typical price: what breaks a tie for that method, which would not see less
    # Of the linear systems: Clarabel's own, and then more where penalties far above the costs make it fail.
    regularisations: tuple[float, ...] = (1e-8, 1e-7, 1e-6)
    # Of the least move that meets the rows: a newly violated rank, what is at a bound, between bounds, or a sum.
    move_prices: tuple[float, ...] = (1e6, 1e2, 1, 0.1)

    # A limit of the network gets rows only once it matters.
    near: float = 5000  # in tolerances: 0.0025 p.u. or 0.5 % of loading; the next step may well reach it
    new_limits: int = 12  # in a step, at first; the worst speak for their neighbours

    # A storage's direction in each step is a binary. Beside a network, hundreds of them would take minutes.
    guessed_from: int = 24
    chosen_after_all: int = 200  # where the guess costs a requirement

    # Beyond either, branching on whole tap positions takes minutes, so they are relaxed and rounded.
    whole_taps: int = 100
    set_points_for_taps: int = 2000

    # The search by HiGHS. Each of these changes its speed only.
    nearly_equal: float = 0.1  # units that differ by this share in size and cost are counted together first
    heuristics_from: int = 4000  # integers; with fewer, branching alone was 1.4 to 20 times as fast
    strong_branching_below: int = 30  # columns for each integer; on longer programs it costs more than it saves
    presolve_below: int = 20_000  # columns, if there is little to remove; it then takes a third of the time
    warm_iterations: int = 5000  # from an old basis, proving infeasibility can take minutes in place of seconds
    interruptible_from: int = 50_000  # entries; a smaller program is solved before anyone would miss Ctrl-C


STRATEGY = Strategy()
