"""Every benchmark, beside its peers. It takes about two hours on two cores."""

import subprocess
import sys

import ablation
import borders
import commands
import events
import gwr
import indices
import multiscale
import other_models
import prediction
import raw_files
import real_sales
import rolls
import scale
import spline
import svcr

if __name__ == "__main__":
    if subprocess.run("Rscript -e 'library(mgcv); library(quantreg)'", shell=True, capture_output=True).returncode:
        sys.exit("The benchmarks need R with mgcv and quantreg. On Debian, install r-cran-mgcv and r-cran-quantreg.")
    of_the_spline = spline, real_sales, ablation, prediction, raw_files, rolls, events, borders, indices
    for benchmark in (commands, gwr, svcr, *of_the_spline, multiscale, other_models, scale):
        print(f"\n{benchmark.__doc__.splitlines()[0]}")
        benchmark.main()
