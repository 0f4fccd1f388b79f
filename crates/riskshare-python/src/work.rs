//! Running the library away from the interpreter: without its lock, until Ctrl-C, and with no panic.

use std::any::Any;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use serde::Serialize;

use crate::clock::Clock;
use crate::error::{Failure, Result, refusal};

/// The threads that serve one Python thread, so that stopping its work stops no other's.
struct Workers {
    process: u32,
    threads: ThreadPool,
    stop: Arc<AtomicBool>,
}

thread_local! {
    static WORKERS: RefCell<Option<Arc<Workers>>> = const { RefCell::new(None) };
}

fn workers() -> Result<Arc<Workers>> {
    WORKERS.with_borrow_mut(|kept| {
        // A forked process has its parent's pool but none of the threads.
        std::mem::forget(kept.take_if(|workers| workers.process != std::process::id()));
        if let Some(workers) = kept {
            return Ok(workers.clone());
        }
        let stop = Arc::new(AtomicBool::new(false));
        let flag = stop.clone();
        let builder = ThreadPoolBuilder::new()
            .start_handler(move |_| riskshare_numerics::interrupt::obey(flag.clone()));
        let threads =
            builder.build().map_err(|error| refusal(format!("cannot start a thread: {error}")))?;
        Ok(kept.insert(Arc::new(Workers { process: std::process::id(), threads, stop })).clone())
    })
}

/// The exception of a Python function, or else a bug.
fn unwound(payload: Box<dyn Any + Send>) -> Failure {
    payload.downcast::<PyErr>().map_or_else(
        |fault| {
            let text = riskshare_numerics::interrupt::message(&*fault);
            refusal(format!("internal error, which is a bug in riskshare: {text}"))
        },
        |error| (*error).into(),
    )
}

/// Does work that is too short to be worth another thread, and that starts none.
pub(crate) fn here<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(unwound)?
}

pub(crate) fn run<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let (workers, mut clock) = (workers()?, Clock::start());
    let outcome = py.detach(|| {
        let (sender, receiver) = mpsc::channel();
        let outcome = workers.threads.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(here(work))));
            loop {
                if let Ok(outcome) = receiver.recv_timeout(Duration::from_millis(50)) {
                    return outcome;
                } else if let Err(signal) =
                    Python::attach(|py| py.check_signals().and_then(|()| clock.tick(py)))
                {
                    workers.stop.store(true, Ordering::Relaxed);
                    return Err(signal.into());
                }
            }
        });
        workers.stop.store(false, Ordering::Relaxed);
        outcome
    });
    clock.clear(py)?;
    outcome
}

/// The same, with the result as dicts and lists.
pub(crate) fn plain<'py, T: Send + Serialize>(
    py: Python<'py>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<Bound<'py, PyAny>> {
    Ok(pythonize::pythonize(py, &run(py, work)?)?)
}
