//! Writing the board's page, and the members' statements.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use riskshare::{Report, Scheme};
use riskshare_files::save;

use crate::arguments::{FundTerms, Page, PoolFlags};
use crate::failure::{Failure, Result};
use crate::output::{self, print, say};
use crate::session::{Needs, Session};

/// The session's scheme, under Wang's rule where none is named.
fn scheme(session: &Session) -> Result<Scheme> {
    if session.named {
        return Ok(session.scheme.clone());
    }
    say("note", "the report is on euler:wang; `--rule` chooses another");
    Ok(session.scheme.clone().with_name("euler:wang")?)
}

pub(super) fn run(source: &PoolFlags, page: &Page, terms: &FundTerms) -> Result {
    let needs = Needs {
        takes_all: true,
        is_whole: source.layer.is_none() && page.total.is_none(),
        ..Needs::default()
    };
    let (old, session) = match &page.since {
        Some(path) => super::explain::open(source, [path, &source.pool], needs)
            .map(|[old, new]| (Some(old), new))?,
        None => (None, source.open_for(needs)?),
    };
    let inputs: Vec<PathBuf> =
        old.iter().chain([&session]).flat_map(|own| own.inputs.clone()).collect();
    let name =
        session.inputs.first().and_then(|path| path.file_stem()).map(|name| name.to_string_lossy());
    let title = page.title.clone().or(name.map(|name| format!("Sharing the losses of {name}")));
    let mut report =
        Report::new(&scheme(&session)?, title.as_deref().unwrap_or("Sharing the pool's losses"));
    (report.level, report.total, report.years) = (page.level, page.total, page.years);
    (report.fund, report.since) = (session.fund(terms), old.as_ref().map(scheme).transpose()?);
    report.layer = if needs.is_whole { "all".into() } else { session.layer.clone() };
    report.details.clone_from(&session.details);

    let path = page.output.as_deref().filter(|&path| path != Path::new("-"));
    path.into_iter().try_for_each(|path| output::guard(path, &inputs))?;
    let is_html = |end: &OsStr| ["html", "htm"].iter().any(|html| end.eq_ignore_ascii_case(html));
    if !path.and_then(Path::extension).is_none_or(is_html) {
        say("warning", "the report is HTML whatever its name; a browser can print it as PDF");
    }
    let html = match &page.statement {
        Some(name) => report.statements(&[name])?.pop(),
        None => page.output.as_ref().map(|_| report.page()).transpose()?,
    };
    if let Some(folder) = &page.statements {
        let pages = report.statements(session.names())?;
        let paths: Vec<PathBuf> =
            save::statement_files(session.names()).iter().map(|name| folder.join(name)).collect();
        paths.iter().try_for_each(|path| output::guard(path, &inputs))?;
        std::fs::create_dir_all(folder).map_err(|error| {
            Failure::Refused(format!("cannot make {}: {error}", folder.display()))
        })?;
        for (paths, pages) in paths.chunks(64).zip(pages.chunks(64)) {
            save::replace(
                &paths
                    .iter()
                    .zip(pages)
                    .map(|(path, page)| (&**path, page.as_bytes()))
                    .collect::<Vec<_>>(),
            )?;
        }
        say("note", format_args!("wrote {} statements in {}", pages.len(), folder.display()));
    }
    html.map_or(Ok(()), |html| {
        path.map_or_else(|| print(&html), |path| output::replace(path, html.as_bytes()))
    })
}
