//! A line on standard error that shows long work to be alive, on a terminal or in a notebook.

use std::time::Instant;

use pyo3::prelude::*;

pub(crate) struct Clock {
    start: Instant,
    /// The whole seconds that had passed at the last tick, and the length of the line shown.
    seconds: u64,
    width: usize,
}

/// Writes over the line, and returns whether anyone can see that.
fn write(py: Python<'_>, text: &str) -> PyResult<bool> {
    let stream = py.import("sys")?.getattr("stderr")?;
    let in_notebook = stream.get_type().module()?.to_cow()?.starts_with("ipykernel");
    if !(in_notebook || stream.call_method0("isatty")?.is_truthy()?) {
        return Ok(false);
    }
    stream.call_method1("write", (text,))?;
    stream.call_method0("flush").map(|_| true)
}

/// The same, where a stream that fails only shows nothing. An interrupt is passed on.
fn show(py: Python<'_>, text: &str) -> PyResult<bool> {
    match write(py, text) {
        Err(error) if error.is_instance_of::<pyo3::exceptions::PyException>(py) => Ok(false),
        shown => shown,
    }
}

impl Clock {
    pub(crate) fn start() -> Self {
        Self { start: Instant::now(), seconds: 0, width: 0 }
    }

    pub(crate) fn tick(&mut self, py: Python<'_>) -> PyResult<()> {
        let seconds = self.start.elapsed().as_secs();
        if std::mem::replace(&mut self.seconds, seconds) < seconds {
            let line = format!("riskshare: working, {seconds}s");
            if show(py, &format!("\r{line}"))? {
                self.width = line.len();
            }
        }
        Ok(())
    }

    pub(crate) fn clear(self, py: Python<'_>) -> PyResult<()> {
        if self.width > 0 {
            show(py, &format!("\r{}\r", " ".repeat(self.width)))?;
        }
        Ok(())
    }
}
