"""The best trades for given moves. Stocks are then independent, and each is a small dynamic programme."""

from models.grades.market.problem import TOLERANCE, Index, MarketProblem, Solution

_State = tuple[int, float]
"""The trades done that are still on offer, as bits, and the kg that all trades done have added."""
_Path = tuple[float, float, float, tuple[tuple[int, int], ...]]
"""The furthest past a limit, the kg of orders left out, minus the gains, and the (trade, option)s taken."""


def with_best_trades(problem: MarketProblem, moves: Index) -> Solution:
    """Exact, unless `is_exact` says otherwise."""
    options, most_states = [-1] * len(problem.trades), _most_states(problem)
    for stock, levels in enumerate(problem.levels(moves).T.tolist()):
        for trade, option in _best_path(problem, stock, levels, most_states):
            options[trade] = option
    return problem.solution(moves, options)


def is_exact(problem: MarketProblem) -> bool:
    """Whether no stock has so many trades that states must be dropped."""
    most = _most_states(problem)
    return all(2 ** len(trades) <= most for trades in problem.trades_of)


def _most_states(problem: MarketProblem) -> int:
    """Fewer in a large market, so that one call stays within a fraction of a second."""
    options = sum(len(trade.steps) for trade in problem.trades)
    return max(8, min(400, 100_000 // max(options, 1)))


def _best_path(
    problem: MarketProblem, stock: int, levels: list[float], most_states: int
) -> tuple[tuple[int, int], ...]:
    offers: dict[int, list[tuple[int, int]]] = {0: []}
    for trade in problem.trades_of[stock]:
        for option, step in enumerate(problem.trades[trade].steps):
            offers.setdefault(step, []).append((trade, option))
    floor, ceiling, final, unit = (
        float(values[stock]) for values in (problem.floor, problem.ceiling, problem.final, problem.unit)
    )
    steps = sorted(offers)
    paths: dict[_State, _Path] = {(0, 0.0): (0.0, 0.0, 0.0, ())}
    for step, end in zip(steps, [*steps[1:], len(levels)], strict=True):
        for trade, option in offers[step]:
            paths = _thinned(_after_offer(problem, paths, trade, option), most_states)
        least, most = floor - min(levels[step:end]), ceiling - max(levels[step:end])
        for state, path in list(paths.items()):
            passed = max(least - state[1], state[1] - most)
            if least - state[1] > TOLERANCE * unit and problem.is_product(stock):
                del paths[state]  # what is not in stock cannot be sold
            elif passed > max(path[0], TOLERANCE * unit):
                paths[state] = (passed, *path[1:])

    def rank(state: _State) -> tuple[float, ...]:
        passed, left_out, loss, _ = paths[state]
        return passed, left_out, max(final - levels[-1] - state[1], TOLERANCE * unit), loss

    return paths[min(paths, key=rank)][3]


def _after_offer(
    problem: MarketProblem, paths: dict[_State, _Path], number: int, option: int
) -> dict[_State, _Path]:
    trade, bit = problem.trades[number], 1 << number
    is_last = trade.steps[option] == max(trade.steps)
    missed = abs(trade.kg) if is_last and trade.firm else 0.0
    after: dict[_State, _Path] = {}

    def reach(done: int, kg: float, path: _Path) -> None:
        state = (done & ~bit if is_last else done, kg)
        if state not in after or path < after[state]:
            after[state] = path

    for (done, kg), (passed, left_out, loss, taken) in paths.items():
        reach(done, kg, (passed, left_out + (0.0 if done & bit else missed), loss, taken))
        if not done & bit:
            path = (passed, left_out, loss - trade.gains[option], (*taken, (number, option)))
            reach(done | bit, kg + trade.kg, path)
    return after


def _thinned(paths: dict[_State, _Path], most: int) -> dict[_State, _Path]:
    """The best path for each band of stock, and the one that holds most: it can always go on."""
    if len(paths) <= most:
        return paths
    by_stock = sorted(paths, key=lambda state: state[1])
    size = 2 * len(paths) // most + 1
    kept = [min(by_stock[at : at + size], key=paths.__getitem__) for at in range(0, len(paths), size)]
    return {state: paths[state] for state in (*kept, by_stock[-1])}
