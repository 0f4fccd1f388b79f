//! Criterion benchmarks, and after them each ratio beside its target.

#![allow(clippy::unwrap_used)]

mod closed_forms;
mod engines;
mod ratios;
mod tables;

use std::time::Duration;

use criterion::Criterion;

use crate::ratios::Bench;

fn main() {
    let criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    let mut bench = Bench::new(criterion.configure_from_args());
    closed_forms::against_loops(&mut bench);
    tables::against_the_floor(&mut bench);
    tables::scaling(&mut bench);
    engines::quadrature(&mut bench);
    engines::dependence(&mut bench);
    engines::quasi(&mut bench);
    closed_forms::against_simulation(&mut bench);
    bench.finish();
}
