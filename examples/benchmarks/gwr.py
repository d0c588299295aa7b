"""GWR beside mgwr and fastgwr, and the cost of a shoreline."""

import harness as h

import geovc


def main() -> None:
    sample, sales = h.five_thousand(), h.king_county()
    seconds, fit = h.timed(lambda: geovc.GWR(h.FOUR_TERMS).fit(sample), 4)
    h.report("GWR, 5,000 sales, search and fit: seconds", seconds)
    for name, peer in [("mgwr", h.mgwr_on_five_thousand), ("fastgwr", h.fastgwr_on_five_thousand)]:
        h.report(f"  times as fast as {name} ({peer()[0]:.1f} s)", peer()[0] / seconds)
        h.report(f"  AICc less {name}'s", round(fit.aicc - peer()[1], 2))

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
