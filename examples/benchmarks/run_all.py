"""Every benchmark, beside its peers. It takes about half an hour on two cores."""

import gwr
import multiscale
import other_models
import scale
import spline
import svcr

if __name__ == "__main__":
    for benchmark in (gwr, svcr, spline, multiscale, other_models, scale):
        print(f"\n{benchmark.__doc__.splitlines()[0]}")
        benchmark.main()
