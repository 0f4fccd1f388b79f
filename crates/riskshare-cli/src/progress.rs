//! A line on the terminal that shows a long run to be alive.

use std::io::IsTerminal;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

const PATIENCE: Duration = Duration::from_secs(1);

/// The line, until the results begin.
static LINE: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn line() -> MutexGuard<'static, Option<ProgressBar>> {
    LINE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts the clock, if standard error is a terminal.
pub(crate) fn start() {
    let style = ProgressStyle::with_template("{spinner} {msg}, {elapsed}");
    let (true, Ok(style)) = (std::io::stderr().is_terminal(), style) else { return };
    *line() = Some(ProgressBar::hidden().with_style(style).with_message("working"));
    let tick = || {
        thread::sleep(PATIENCE);
        line().iter().for_each(|bar| bar.set_draw_target(ProgressDrawTarget::stderr()));
        while line().as_ref().map(ProgressBar::tick).is_some() {
            thread::sleep(PATIENCE / 5);
        }
    };
    // Without the thread there is only no line.
    let _ = thread::Builder::new().spawn(tick);
}

/// Shows how far a stage has come, where its length is known.
pub(crate) fn report(stage: &str, done: usize, whole: usize) {
    if let Some(bar) = &*line() {
        bar.set_message(match done < whole {
            true => format!("{stage} {}%", 100 * done / whole),
            false => "working".into(),
        });
    }
}

/// Lifts the line while `write` writes whole lines.
pub(crate) fn aside(write: impl FnOnce()) {
    match &*line() {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

pub(crate) fn stop() {
    if let Some(bar) = line().take() {
        bar.finish_and_clear();
    }
}
