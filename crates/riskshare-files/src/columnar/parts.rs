//! The files of one table: a single one, or a folder as Spark and DuckDB write it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use riskshare_distributions::limits::Limit;

use super::form::Form;
use super::meaning::{Meaning, meanings};
use super::source::Storage;
use super::{BYTES, damaged};
use crate::error::{FileError, Result, quoted};
use crate::input::{Opened, unreadable};

const FILES: Limit = Limit::new("files in a folder", 100_000);
const DEPTH: Limit = Limit::new("folders inside one another", 16);

/// Where a file has a column.
#[derive(Clone)]
pub(super) enum Place {
    Stored(usize, Form),
    /// In the name of a folder, as `key=value`.
    Folder(Option<String>),
}

pub(super) struct Part {
    name: String,
    pub(super) file: SerializedFileReader<Storage>,
    /// With their names.
    pub(super) columns: Vec<(String, Place)>,
    pub(super) indexes: Vec<String>,
    pub(super) nested: Vec<String>,
}

impl Part {
    fn new(name: &str, source: Storage, keys: &[(String, Place)]) -> Result<Self> {
        let open = AssertUnwindSafe(|| Self::open(name, source, keys));
        let part = catch_unwind(open).unwrap_or_else(|_| Err(damaged("it is damaged")));
        part.map_err(|problem| FileError::new(name, problem))
    }

    fn open(name: &str, source: Storage, keys: &[(String, Place)]) -> Result<Self, String> {
        let file = SerializedFileReader::new(source.clone())
            .map_err(|error| damaged(format_args!("it is damaged or cut short ({error})")))?;
        if is_joined(&source, &file) {
            return Err("is several Parquet files joined end to end; pass their folder".into());
        }
        let about = file.metadata().file_metadata();
        let (meanings, mut columns, mut nested) = (meanings(about), Vec::new(), Vec::new());
        for (k, column) in about.schema_descr().columns().iter().enumerate() {
            let own = column.path().parts()[0].clone();
            if column.max_rep_level() > 0 || column.path().parts().len() > 1 {
                nested.push(own);
            } else {
                let form = Form::of(column, meanings.get(&own).copied());
                columns.push((own, Place::Stored(k, form)));
            }
        }
        nested.dedup();
        let is_new = |key: &&(String, Place)| columns.iter().all(|column| column.0 != key.0);
        columns.extend(keys.iter().filter(is_new).cloned().collect::<Vec<_>>());
        let indexes = meanings.into_iter().filter(|own| own.1 == Meaning::Index).map(|own| own.0);
        Ok(Self { name: name.into(), file, columns, indexes: indexes.collect(), nested })
    }

    /// Puts its columns in the order of the `first` part's.
    fn align(&mut self, first: &Self) -> Result<()> {
        let place = |name: &String| first.columns.iter().position(|column| column.0 == *name);
        self.columns.sort_by_cached_key(|column| place(&column.0));
        let names = |part: &Self| part.columns.iter().map(|own| own.0.clone()).collect::<Vec<_>>();
        let (own, wanted) = (names(self), names(first));
        let mut odd =
            own.iter().chain(&wanted).filter(|name| !(own.contains(name) && wanted.contains(name)));
        match odd.next() {
            None if own == wanted => Ok(()),
            odd => Err(FileError::new(
                &self.name,
                format_args!(
                    "has other columns than {}, such as {}; a folder must hold one table",
                    first.name,
                    quoted(odd.unwrap_or(&wanted[0]))
                ),
            )),
        }
    }
}

/// The footer of joined files is the last one's, and its offsets would lead into the first.
fn is_joined(source: &Storage, file: &SerializedFileReader<Storage>) -> bool {
    let chunks = file.metadata().row_groups().iter().flat_map(|group| group.columns());
    let end = chunks.map(|chunk| chunk.byte_range()).map(|(start, size)| start + size).max();
    let (end, length) = (end.unwrap_or(0), source.len());
    let blocks = (end..length).step_by(1 << 20);
    blocks
        .filter_map(|at| source.get_bytes(at, (length - at).min((1 << 20) + 8) as usize).ok())
        .any(|bytes| memchr::memmem::find(&bytes, b"\0PAR1PAR1").is_some())
}

/// A folder's name without its %-escapes.
fn unescaped(text: &str) -> String {
    let (mut bytes, mut parts) = (Vec::new(), text.split('%'));
    bytes.extend(parts.next().unwrap_or("").bytes());
    for part in parts {
        match part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
            None => bytes.extend([b'%'].into_iter().chain(part.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

fn walk(
    folder: &Path,
    keys: &[(String, Place)],
    depth: usize,
    parts: &mut Vec<Part>,
) -> Result<()> {
    let name = folder.display().to_string();
    DEPTH.check(depth).map_err(|error| FileError::new(&name, error))?;
    let paths = std::fs::read_dir(folder).and_then(|entries| {
        entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<PathBuf>, _>>()
    });
    let mut paths = paths.map_err(|error| unreadable(&name, &error))?;
    paths.sort();
    for path in paths {
        let (name, own) =
            (path.display().to_string(), path.file_name().unwrap_or_default().to_string_lossy());
        let key = own.split_once('=').filter(|_| path.is_dir()).map(|(key, value)| {
            let is_null = ["__HIVE_DEFAULT_PARTITION__", "NULL"].contains(&value);
            (unescaped(key), Place::Folder((!is_null).then(|| unescaped(value))))
        });
        if own == "_delta_log" {
            let problem =
                "shows a Delta table, whose folder also holds deleted rows; export it as Parquet";
            return Err(FileError::new(&name, problem));
        } else if own.starts_with(['_', '.']) && key.is_none() {
            // Marks of success, and checksums.
            continue;
        } else if path.is_dir() {
            walk(&path, &[keys, key.as_slice()].concat(), depth + 1, parts)?;
            continue;
        }
        let file = path.is_file().then(|| crate::Input::path(&path).open()).transpose()?;
        let problem = "is not a Parquet file, and a folder that is a table must hold nothing else";
        let mut file =
            file.filter(Opened::is_parquet).ok_or_else(|| FileError::new(&name, problem))?;
        // A process may keep only so many files open.
        file.stored = file.stored.filter(|_| parts.len() < 200);
        FILES.check(parts.len() + 1).map_err(|error| FileError::new(&name, error))?;
        parts.push(Part::new(&name, Storage::new(file)?, keys)?);
    }
    Ok(())
}

/// One or more, all with the same columns in the same order.
pub(super) fn open(file: Opened) -> Result<Vec<Part>> {
    let (name, mut parts) = (file.name.clone(), Vec::new());
    match &file.folder {
        Some(folder) => walk(folder, &[], 0, &mut parts)?,
        None => parts.push(Part::new(&name, Storage::new(file)?, &[])?),
    }
    let groups = parts.iter().flat_map(|part| part.file.metadata().row_groups());
    let size = groups.flat_map(|group| group.columns()).fold(0usize, |size, chunk| {
        size.saturating_add(usize::try_from(chunk.uncompressed_size()).unwrap_or(usize::MAX))
    });
    BYTES.check(size).map_err(|error| FileError::new(&name, error))?;
    let Some((first, others)) = parts.split_first_mut() else {
        return Err(FileError::new(&name, "is a folder with no Parquet files in it"));
    };
    others.iter_mut().try_for_each(|part| part.align(first))?;
    Ok(parts)
}
