//! Where results go: standard output as they come, or a file once they are whole.

use std::path::PathBuf;

use crate::arguments::{Format, Target};
use crate::failure::{Failure, Result};
use crate::output;

pub(crate) struct Sink {
    pub(crate) format: Format,
    pub(crate) is_parquet: bool,
    file: Option<(PathBuf, Vec<u8>)>,
}

impl Sink {
    pub(crate) fn new(Target { format, output }: Target) -> Result<Self> {
        let Some(path) = output.filter(|path| path.as_os_str() != "-") else {
            return Ok(Self {
                format: format.unwrap_or(Format::Table),
                is_parquet: false,
                file: None,
            });
        };
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let stop =
            |problem: &str| Err(Failure::Usage(format!("`--output {}` {problem}", path.display())));
        let own = match &*extension {
            "csv" => Some(Format::Csv),
            "json" => Some(Format::Json),
            "parquet" if cfg!(feature = "parquet") => None,
            "parquet" => return stop("needs the feature `parquet`, which this build lacks"),
            _ => return stop("must end in .csv, .json or .parquet"),
        };
        if format.is_some() && format != own {
            return stop("has the format of its extension; leave out `--format`");
        }
        Ok(Self {
            format: own.unwrap_or(Format::Csv),
            is_parquet: own.is_none(),
            file: Some((path, Vec::new())),
        })
    }

    /// Fails if the file is one of the `inputs`.
    pub(crate) fn guard(&self, inputs: &[PathBuf]) -> Result {
        self.file.as_ref().map_or(Ok(()), |(path, _)| output::guard(path, inputs))
    }

    pub(crate) fn put(&mut self, text: impl AsRef<[u8]>) -> Result {
        let Some((_, bytes)) = &mut self.file else { return output::print(text) };
        bytes.extend_from_slice(text.as_ref());
        Ok(())
    }

    pub(crate) fn finish(self) -> Result {
        self.file.map_or(Ok(()), |(path, bytes)| output::replace(&path, &bytes))
    }

    pub(crate) fn only(mut self, text: impl AsRef<[u8]>) -> Result {
        self.put(text)?;
        self.finish()
    }
}
