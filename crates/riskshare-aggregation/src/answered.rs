//! The method that has given some shares. Rules ask for those in their own ways, and so need not pass it on.

use std::cell::Cell;

thread_local! {
    static LAST: Cell<Option<&'static str>> = const { Cell::new(None) };
}

/// What `run` gives, and the last method that gave it a pool's means, if several stood in its plan.
pub fn answered<T>(run: impl FnOnce() -> T) -> (T, Option<&'static str>) {
    let outer = LAST.take();
    (run(), LAST.replace(outer))
}

/// Reports a `method` to the caller's [`answered`].
pub fn note_method(method: Option<&'static str>) {
    LAST.set(method);
}
