//! Stopping long work from outside, as Python does at Ctrl-C.
//!
//! It unwinds and does not fail, since a failure would be cached as the answer.

use std::any::Any;
use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    static STOP: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// Makes work on this thread unwind at a [`check`] whenever `stop` is set.
pub fn obey(stop: Arc<AtomicBool>) {
    STOP.with(|own| drop(own.set(stop)));
}

/// A place where work may be stopped.
#[inline]
pub fn check() {
    if STOP.with(|own| own.get().is_some_and(|stop| stop.load(Ordering::Relaxed))) {
        std::panic::resume_unwind(Box::new(()));
    }
}

/// The message of a panic that was caught.
pub fn message(fault: &(dyn Any + Send)) -> &str {
    let owned = fault.downcast_ref::<String>().map(String::as_str);
    owned.or(fault.downcast_ref().copied()).unwrap_or("?")
}
