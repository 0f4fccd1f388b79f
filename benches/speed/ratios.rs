//! Keeping criterion's samples, so that one run can print ratios.

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

pub(crate) struct Bench {
    criterion: Criterion,
    summary: Vec<String>,
}

/// Seconds, in a unit that suits them.
pub(crate) fn shown(seconds: f64) -> String {
    format!("{:.1?}", Duration::from_secs_f64(seconds))
}

fn repeated<T>(count: u64, work: &mut impl FnMut() -> T) -> Duration {
    let start = Instant::now();
    (0..count).for_each(|_| drop(black_box(work())));
    start.elapsed()
}

impl Bench {
    pub(crate) fn new(criterion: Criterion) -> Self {
        Self { criterion, summary: Vec::new() }
    }

    /// The fewest seconds that `work` takes, unless a filter leaves it out.
    pub(crate) fn time<T>(&mut self, name: &str, work: impl FnMut() -> T) -> Option<f64> {
        self.alternate(name, work, || ()).map(|times| times[0])
    }

    /// Times `work` against `base`, for a line of the summary.
    pub(crate) fn ratio<T, U>(
        &mut self,
        name: &str,
        target: f64,
        work: impl FnMut() -> T,
        base: impl FnMut() -> U,
    ) {
        let Some([time, base]) = self.alternate(name, work, base) else { return };
        let verdict = if time <= target * base { "" } else { " (missed)" };
        self.line(format!(
            "| {name} | {} | {} | {:.2} | {target}{verdict} |",
            shown(time),
            shown(base),
            time / base
        ));
    }

    /// The two take turns, so that a busy machine slows both, and each keeps its best sample.
    fn alternate<T, U>(
        &mut self,
        name: &str,
        mut work: impl FnMut() -> T,
        mut base: impl FnMut() -> U,
    ) -> Option<[f64; 2]> {
        let (group, name) = name.split_once(": ")?;
        let (mut best, mut group) = ([f64::INFINITY; 2], self.criterion.benchmark_group(group));
        group.sampling_mode(SamplingMode::Flat).bench_function(name, |bencher| {
            bencher.iter_custom(|count| {
                let times = [repeated(count, &mut work), repeated(count, &mut base)];
                best = [0, 1].map(|k| best[k].min(times[k].as_secs_f64() / count as f64));
                times[0]
            });
        });
        best[0].is_finite().then_some(best)
    }

    pub(crate) fn line(&mut self, line: String) {
        self.summary.push(line);
    }

    pub(crate) fn finish(self) {
        println!("\n{}", self.summary.join("\n"));
    }
}
