"""GWR beside mgwr and fastgwr, the cost of a shoreline, and the whole command on King County."""

import tempfile

import harness as h

import geovc


def main() -> None:
    sample, sales = h.five_thousand(), h.king_county()
    seconds, fit = h.timed(lambda: geovc.GWR(h.FOUR_TERMS).fit(sample), 4)
    h.report("GWR, 5,000 sales, search and fit: seconds", seconds)
    for name, peer, target in [("mgwr", h.mgwr_on_five_thousand, 50), ("fastgwr", h.fastgwr_on_five_thousand, 20)]:
        h.report(f"  times as fast as {name} ({peer()[0]:.1f} s)", peer()[0] / seconds, f"at least {target}")
        h.report(f"  AICc less {name}'s", round(fit.aicc - peer()[1], 2), "at most 0")

    building, land = h.timed(h.king_land)
    straight, around = (
        h.timed(lambda d=d: geovc.GWR(h.KING_MODEL, d, bandwidth=200).fit(sales), 3)[0] for d in (None, land)
    )
    h.report(
        f"All sales, 200 neighbours: around the water over straight ({straight:.2f} s)", around / straight, "at most 5"
    )
    h.report("  with the building of the Domain", (around + building) / straight)
    error, coverage = h.held_out(geovc.GWR(h.KING_MODEL, land))
    h.report("King County model: held-out error", error, "at most 0.169")
    h.report("  coverage of 95% intervals", coverage)

    with tempfile.TemporaryDirectory() as folder:
        command = [*h.king_command(f"{folder}/out"), "--model", "gwr"]
        settings = {"NUMBA_CACHE_DIR": f"{folder}/cache", "NUMBA_DEBUG_CACHE": "1"}
        (first, most, _), (second, peak, printed) = (h.in_own_process(*command, **settings) for _ in range(2))
    h.report("geovc fit on King County: seconds", second)
    h.report("  further seconds of compiling in a first run", first - second)
    h.report("  gigabytes", max(most, peak), "at most 1.5")
    h.report("  functions compiled in a second run", printed.count("data saved"), "0")


if __name__ == "__main__":
    main()
