//! The compiled module under the Python package. The package holds the conveniences and the docs.

mod bills;
mod callback;
mod clock;
mod doubts;
mod error;
mod files;
mod fit;
mod fund;
mod panels;
mod pool;
mod report;
mod rule;
mod scheme;
mod values;
mod work;

use std::ffi::OsString;

use pyo3::prelude::*;

// It asks for huge pages, as numpy does, so a fresh copy of a table costs far fewer page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs the command line, and returns its exit status.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| riskshare_cli::run(arguments))
}

/// Each rule's name, alias and summary.
#[pyfunction]
fn rules() -> Vec<(&'static str, Option<&'static str>, &'static str)> {
    // `blend` is listed only if there are parts.
    riskshare::RuleSpec::default()
        .with_parts([(1.0, Default::default())])
        .all()
        .map(|spec| (spec.name(), spec.alias(), spec.summary()))
        .collect()
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // A panic becomes an exception, and must not print as well.
    std::panic::set_hook(Box::new(|_| ()));
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(rules, module)?)?;
    module.add_function(wrap_pyfunction!(files::read, module)?)?;
    module.add_function(wrap_pyfunction!(files::read_list, module)?)?;
    module.add_function(wrap_pyfunction!(files::save, module)?)?;
    module.add_function(wrap_pyfunction!(fit::fit, module)?)?;
    module.add_function(wrap_pyfunction!(fund::fund_terms, module)?)?;
    module.add_function(wrap_pyfunction!(fund::project, module)?)?;
    module.add_function(wrap_pyfunction!(report::pages, module)?)?;
    module.add_function(wrap_pyfunction!(report::statement_files, module)?)?;
    module.add_function(wrap_pyfunction!(doubts::unlike_members, module)?)?;
    module.add_function(wrap_pyfunction!(doubts::doubts_of_losses, module)?)?;
    module.add_function(wrap_pyfunction!(doubts::doubt_of_weights, module)?)?;
    module.add_function(wrap_pyfunction!(doubts::doubt_of_scenarios, module)?)?;
    module.add_class::<bills::Claims>()?;
    module.add_class::<files::File>()?;
    module.add_class::<pool::Pool>()?;
    module.add_class::<scheme::Scheme>()?;
    module.add_class::<rule::Rule>()?;
    module.add_class::<rule::Sharing>()
}
