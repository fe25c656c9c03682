"""What the searches found, in words."""

from statistics import fmean

from raydispatch.analysis.comparison import Comparison
from raydispatch.analysis.wording import amount, listed, percent

MOST_SEARCHES = 6


def search_findings(study: Comparison) -> list[str]:
    sentences = []
    for search in study.searches[:MOST_SEARCHES]:
        name = f"the search for {search.name}" if len(study.searches) > 1 else "the search"
        parts = []
        if search.is_explained:
            weighty = [(d.key, c.importance) for d, c in search.curves() if c and c.importance >= 0.1][:3]
            if len(search.dimensions) > 1 and weighty:
                keys = listed([f"{key} ({percent(share, 0)})" for key, share in weighty])
                parts.append(f"In {name}, {keys} mattered most.")
        elif search.fit:
            parts.append(
                f"In {name}, no setting's effect stands out from chance in {len(search.trials):,} trials."
            )
        whose = "Its winner" if parts else f"The winner of {name}"
        if (winner := search.winner) and winner.confirmed:
            move = "no change"
            if search.fall:
                move = f"{amount(abs(search.fall))} {'worse' if search.fall > 0 else 'better'}"
            parts.append(
                f"{whose}, trial {winner.number}, scored {amount(winner.score)} "
                f"when searched and {amount(fmean(winner.confirmed))} on fresh seeds: {move}."
            )
        elif winner:
            parts.append(f"{whose} scored {amount(winner.score)}, and is not confirmed on fresh seeds.")
        sentences.append(" ".join(parts))
    return list(filter(None, sentences))


def edge_warnings(study: Comparison) -> list[str]:
    warnings = []
    for search in study.searches:
        point = search.winner.point if search.winner else {}
        edges = [
            f"{each.key} = {each.text(point[each.key])} ({side} end)"
            for each, curve in search.curves()
            if point and (side := each.edge(point[each.key]))
            # Most of a short list is edge, so a choice that is known not to matter gets no warning.
            if not (each.choices and curve and search.is_explained and curve.importance < 0.05)
        ]
        if edges:
            whose = f" for {search.name}" if len(study.searches) > 1 else ""
            warnings.append(
                f"The winner{whose} sits at the edge of the search space, so a better value may lie beyond: "
                f"{listed(edges)}."
            )
    return warnings[:MOST_SEARCHES]
