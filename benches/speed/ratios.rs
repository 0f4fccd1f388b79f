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

/// The same for slow `work`, each time on a new `input` whose making is not timed.
fn repeated_on<I, T>(
    count: u64,
    input: &impl Fn() -> I,
    work: &mut impl FnMut(I) -> T,
) -> Duration {
    let once = |mut input: Option<I>| repeated(1, &mut || input.take().map(&mut *work));
    (0..count).map(|_| Some(input())).map(once).sum()
}

impl Bench {
    pub(crate) fn new(criterion: Criterion) -> Self {
        Self { criterion, summary: Vec::new() }
    }

    /// The fewest seconds that `work` takes, unless a filter leaves it out.
    pub(crate) fn time<T>(&mut self, name: &str, mut work: impl FnMut() -> T) -> Option<f64> {
        self.alternate(name, |count| [repeated(count, &mut work); 2]).map(|times| times[0])
    }

    /// Times `work` against `base`, for a line of the summary.
    pub(crate) fn ratio<T, U>(
        &mut self,
        name: &str,
        target: f64,
        mut work: impl FnMut() -> T,
        mut base: impl FnMut() -> U,
    ) {
        self.compare(name, target, |count| {
            [repeated(count, &mut work), repeated(count, &mut base)]
        });
    }

    /// The same, where `work` needs a new `input` each time.
    pub(crate) fn ratio_on<I, T, U>(
        &mut self,
        name: &str,
        target: f64,
        input: impl Fn() -> I,
        mut work: impl FnMut(I) -> T,
        mut base: impl FnMut() -> U,
    ) {
        self.compare(name, target, |count| {
            [repeated_on(count, &input, &mut work), repeated(count, &mut base)]
        });
    }

    fn compare(&mut self, name: &str, target: f64, both: impl FnMut(u64) -> [Duration; 2]) {
        let Some([time, base]) = self.alternate(name, both) else { return };
        let verdict = if time <= target * base { "" } else { " (missed)" };
        self.line(format!(
            "| {name} | {} | {} | {:.2} | {target}{verdict} |",
            shown(time),
            shown(base),
            time / base
        ));
    }

    /// The two take turns, so that a busy machine slows both, and each keeps its best sample.
    fn alternate(
        &mut self,
        name: &str,
        mut both: impl FnMut(u64) -> [Duration; 2],
    ) -> Option<[f64; 2]> {
        let (group, name) = name.split_once(": ")?;
        let (mut best, mut group) = ([f64::INFINITY; 2], self.criterion.benchmark_group(group));
        group.sampling_mode(SamplingMode::Flat).bench_function(name, |bencher| {
            bencher.iter_custom(|count| {
                let times = both(count);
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
