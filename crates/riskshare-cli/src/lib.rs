//! The `riskshare` command, for the binary and for the Python package.

mod arguments;
mod commands;
mod failure;
mod grid;
mod number;
mod output;
mod progress;
mod provenance;
mod session;
mod sink;

use std::ffi::OsString;
use std::panic;

use clap::FromArgMatches;
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use crate::arguments::Arguments;
use crate::failure::Failure;

/// Runs the command with these `arguments`, the first its own name, and returns its exit status.
/// It takes over the process: it replaces the panic hook, and exits after help or wrong usage.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let Arguments { command } = Arguments::parser()
        .try_get_matches_from(arguments)
        .and_then(|matches| Arguments::from_arg_matches(&matches))
        .unwrap_or_else(|error| failure::exit_with_usage(&error));
    // The workbook reader turns its parser's panics into errors, and those must not print twice.
    panic::set_hook(Box::new(|_| ()));
    let run = || match threads() {
        Ok(threads) => threads.install(|| commands::run(command)),
        Err(error) => Err(Failure::Refused(format!("cannot start a thread: {error}"))),
    };
    let outcome = panic::catch_unwind(panic::AssertUnwindSafe(run));
    progress::stop();
    match outcome {
        Ok(Ok(())) => 0,
        Ok(Err(failure)) => failure.report(),
        Err(fault) => panic_report(&*fault),
    }
}

/// A thread for each core, or only this one if the address space is too small for their heaps.
fn threads() -> Result<ThreadPool, ThreadPoolBuildError> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut trial = Vec::<u8>::new();
    let roomy = trial.try_reserve_exact((cores.min(8) + 1) << 27).is_ok();
    drop(std::hint::black_box(trial));
    let many = roomy.then(|| ThreadPoolBuilder::new().build().ok()).flatten();
    many.map_or_else(|| ThreadPoolBuilder::new().num_threads(1).use_current_thread().build(), Ok)
}

fn panic_report(fault: &(dyn std::any::Any + Send)) -> u8 {
    let text = riskshare_numerics::interrupt::message(fault);
    output::say("internal error", format_args!("riskshare panicked, which is a bug: {text}"));
    101
}
