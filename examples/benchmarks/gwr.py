"""GWR beside mgwr and fastgwr, and the cost of a shoreline."""

import harness as h

import geovc


def main() -> None:
    sample, sales = h.five_thousand(), h.king_county()
    model = geovc.GWR(h.FOUR_TERMS)
    aicc = model.fit(sample).aicc
    for name, peer in [("mgwr", h.mgwr_on_five_thousand), ("fastgwr", h.fastgwr_on_five_thousand)]:
        seconds, (theirs, their_aicc) = h.around(lambda: model.fit(sample), peer, 5)
        h.report(f"GWR on 5,000 sales ({seconds:.2f} s): times as fast as {name} ({theirs:.1f} s)", theirs / seconds)
        h.report(f"  AICc less {name}'s", round(aicc - their_aicc, 2))

    building, land = h.timed(h.king_land)
    straight, around = (
        h.timed(lambda d=d: geovc.GWR(h.KING_MODEL, d, bandwidth=200).fit(sales), 3)[0] for d in (None, land)
    )
    h.report(f"All sales, 200 neighbours: around the water over straight ({straight:.2f} s)", around / straight)
    h.report("  with the building of the Domain", (around + building) / straight)
    error, coverage = h.held_out(geovc.GWR(h.KING_MODEL, land))
    h.report("King County model: held-out error", error)
    h.report("  coverage of 95% intervals", coverage)


if __name__ == "__main__":
    main()
