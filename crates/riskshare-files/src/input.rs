//! Where bytes come from, and turning them into UTF-8.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use riskshare_distributions::limits::{self, Limit};

use crate::error::{FileError, Result, quoted};
use crate::gzip::Unpacked;

/// How much is looked at to tell what a file is.
const HEAD: usize = 1 << 18;

/// A file to read.
#[derive(Debug)]
pub struct Input {
    pub(crate) name: String,
    pub(crate) path: Option<PathBuf>,
    bytes: Option<Vec<u8>>,
    /// What stands in for the files that a pool file names, in the order in which they are read.
    pub(crate) tables: Vec<Self>,
}

/// A file whose start has been read.
pub(crate) struct Opened {
    pub(crate) name: String,
    pub(crate) head: Vec<u8>,
    rest: Box<dyn Read + Send>,
    /// The same bytes, if they are on a disk and can be read in any order.
    #[cfg(feature = "parquet")]
    pub(crate) stored: Option<File>,
    /// The folder of Parquet files that it is.
    #[cfg(feature = "parquet")]
    pub(crate) folder: Option<PathBuf>,
    /// The encoding, if the user gave it.
    pub(crate) declared: Option<&'static Encoding>,
}

impl Input {
    /// The file or the folder of Parquet files at `path`, or standard input if that is `-`.
    pub fn path(path: impl AsRef<Path>) -> Self {
        let path = Some(path.as_ref()).filter(|path| *path != Path::new("-"));
        let name = path.map_or("standard input".into(), |path| path.display().to_string());
        Self { name, path: path.map(Into::into), bytes: None, tables: Vec::new() }
    }

    /// A file's contents, with the `name` to use in messages.
    pub fn bytes(name: &str, bytes: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), path: None, bytes: Some(bytes.into()), tables: Vec::new() }
    }

    /// A pool file, with `table` to be read in place of the next table that it names.
    #[must_use]
    pub fn with_table(mut self, table: Self) -> Self {
        self.tables.push(table);
        self
    }

    pub(crate) fn open(self) -> Result<Opened> {
        let unreadable = |error| unreadable(&self.name, &error);
        #[cfg(feature = "parquet")]
        if let Some(folder) = self.path.clone().filter(|path| path.is_dir()) {
            let (head, rest) = (b"PAR1".to_vec(), Box::new(io::empty()));
            let (stored, folder, declared) = (None, Some(folder), None);
            return Ok(Opened { name: self.name, head, rest, stored, folder, declared });
        }
        let file = self.path.as_ref().map(File::open).transpose().map_err(unreadable)?;
        #[cfg(feature = "parquet")]
        let stored = file
            .as_ref()
            .filter(|file| file.metadata().is_ok_and(|about| about.is_file()))
            .and_then(|file| file.try_clone().ok());
        let mut rest: Box<dyn Read + Send> = match (self.bytes, file) {
            (Some(bytes), _) => Box::new(Cursor::new(bytes)),
            (None, Some(file)) => Box::new(file),
            (None, None) => Box::new(io::stdin()),
        };
        let mut head = Vec::new();
        rest.by_ref().take(HEAD as u64).read_to_end(&mut head).map_err(unreadable)?;
        let is_packed = head.starts_with(b"\x1F\x8B");
        if is_packed {
            let packed: Box<dyn Read + Send> =
                Box::new(Cursor::new(std::mem::take(&mut head)).chain(rest));
            rest = Box::new(Unpacked::new(packed));
            rest.by_ref().take(HEAD as u64).read_to_end(&mut head).map_err(unreadable)?;
        }
        Ok(Opened {
            name: self.name,
            head,
            rest,
            #[cfg(feature = "parquet")]
            stored: stored.filter(|_| !is_packed),
            #[cfg(feature = "parquet")]
            folder: None,
            declared: None,
        })
    }
}

pub(crate) fn unreadable(name: &str, error: &io::Error) -> FileError {
    // A reader of our own has worded its refusal already.
    let worded = error.get_ref().and_then(|inner| inner.downcast_ref().cloned());
    worded.unwrap_or_else(|| FileError::new(name, format_args!("cannot be read: {error}")))
}

/// All of `reader`, unless it is longer than `limit` or memory runs out.
pub(crate) fn read_all(name: &str, reader: impl Read, limit: Limit) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader
        .take(limit.most() as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| unreadable(name, &error))?;
    let checked = limit.check(bytes.len()).and_then(|size| limits::ensure_memory(size / 4));
    checked.map(|_| bytes).map_err(|error| FileError::new(name, error))
}

impl Opened {
    pub(crate) fn is_workbook(&self) -> bool {
        self.head.starts_with(b"PK\x03\x04") || self.head.starts_with(b"\xD0\xCF\x11\xE0")
    }

    pub(crate) fn is_parquet(&self) -> bool {
        // A text could start with these letters, but has no zero byte.
        self.head.starts_with(b"PAR1")
            && (self.head.contains(&0)
                || self.head.get(4).is_none_or(|&byte| byte < b' ' && !byte.is_ascii_whitespace()))
    }

    /// With the encoding of this WHATWG label.
    pub(crate) fn declaring(self, label: Option<&str>) -> Result<Self> {
        let Some(label) = label else { return Ok(self) };
        let problem = || {
            format!(
                "{} is not an encoding, such as utf-8, windows-1252 or shift_jis",
                quoted(label)
            )
        };
        let encoding = Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| FileError::new(&self.name, problem()))?;
        Ok(Self { declared: Some(encoding), ..self })
    }

    pub(crate) fn raw(self) -> impl Read + Send {
        Cursor::new(self.head).chain(self.rest)
    }

    fn encoding(&self) -> Result<&'static Encoding> {
        const FORMATS: [(&[u8], &str); 7] = [
            (b"\x1F\x8B", "is compressed twice; unpack it first"),
            (b"PAR1\x15", "is a Parquet file, and this build lacks the feature `parquet`"),
            (b"%PDF", "is a PDF document; save the table as CSV or as a workbook"),
            (b"\xFF\xFE\0\0", "is UTF-32; save it as UTF-8"),
            (b"\0\0\xFE\xFF", "is UTF-32; save it as UTF-8"),
            (b"<?xml", "is XML; save it as CSV or as an .xlsx workbook"),
            (b"<html", "is a web page; save the table as CSV or as an .xlsx workbook"),
        ];
        if let Some((_, problem)) = FORMATS.iter().find(|format| self.head.starts_with(format.0)) {
            return Err(FileError::new(&self.name, problem));
        }
        if let Some((encoding, _)) = Encoding::for_bom(&self.head) {
            return Ok(encoding);
        }
        if let Some(encoding) = self.declared {
            return Ok(encoding);
        }
        // Digits and separators in UTF-16 have every other byte zero.
        let zeros = |first: usize| {
            self.head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count()
        };
        match [zeros(0), zeros(1)] {
            [0, 0] => {}
            [even, odd] if 8 * odd > self.head.len() && odd > 8 * even => return Ok(UTF_16LE),
            [even, odd] if 8 * even > self.head.len() && even > 8 * odd => return Ok(UTF_16BE),
            _ => {
                return Err(FileError::new(
                    &self.name,
                    "is neither text nor a workbook: it has zero bytes",
                ));
            }
        }
        // A stray byte among well-formed letters does not make a code page, nor does a cut at the end.
        let tally = |[good, bad]: [usize; 2], chunk: std::str::Utf8Chunk| {
            [
                good + chunk.valid().chars().filter(|c| !c.is_ascii()).count(),
                bad + usize::from(!chunk.invalid().is_empty()),
            ]
        };
        let [good, bad] = self.head.utf8_chunks().fold([0; 2], tally);
        let cut = self.head.len() == HEAD && self.head.last().is_some_and(|byte| !byte.is_ascii());
        if good >= 2 * bad.saturating_sub(usize::from(cut)) {
            return Ok(UTF_8);
        }
        // The detector takes £ and ¥ for letters of other code pages, which do not stand by digits.
        let is_price = |bytes: &[u8]| {
            let after = bytes[2..].iter().find(|byte| !b" -".contains(byte));
            matches!(bytes[1], 0xA3 | 0xA5)
                && bytes[0].is_ascii()
                && !bytes[0].is_ascii_alphabetic()
                && (bytes[0].is_ascii_digit() || after.is_some_and(u8::is_ascii_digit))
        };
        if self.head.windows(4).filter(|bytes| is_price(bytes)).count() >= bad.min(3) {
            return Ok(encoding_rs::WINDOWS_1252);
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&self.head, self.head.len() < HEAD);
        Ok(detector.guess(None, Utf8Detection::Deny))
    }

    /// The start of the text.
    pub(crate) fn preview(&self) -> Result<String> {
        Ok(self.encoding()?.decode(&self.head[..self.head.len().min(1 << 14)]).0.into_owned())
    }

    /// The file as UTF-8 with no byte-order mark. A guessed code page is added to `notes`.
    pub(crate) fn text(mut self, notes: &mut Vec<String>) -> Result<Box<dyn Read + Send>> {
        let encoding = self.encoding()?;
        if encoding == UTF_8 {
            while self.head.starts_with(b"\xEF\xBB\xBF") {
                self.head.drain(..3);
            }
            return Ok(Box::new(self.raw()));
        }
        if encoding != UTF_16LE && encoding != UTF_16BE && self.declared.is_none() {
            notes.push(format!(
                "{} is not UTF-8, and was read as {}; --encoding names another",
                self.name,
                encoding.name()
            ));
        }
        Ok(Box::new(
            DecodeReaderBytesBuilder::new()
                .encoding(Some(encoding))
                .strip_bom(true)
                .build(self.raw()),
        ))
    }
}
