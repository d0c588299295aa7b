"""Every benchmark, beside its peers. It takes about an hour on two cores."""

import commands
import gwr
import indices
import multiscale
import other_models
import prediction
import real_sales
import scale
import spline
import svcr

if __name__ == "__main__":
    for benchmark in (commands, gwr, svcr, spline, real_sales, prediction, indices, multiscale, other_models, scale):
        print(f"\n{benchmark.__doc__.splitlines()[0]}")
        benchmark.main()
