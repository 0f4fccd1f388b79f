//! The bytes of a Parquet file. One on a disk is read a page at a time, and never held whole.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use super::BYTES;
use crate::error::FileError;
use crate::input::{Opened, read_all, unreadable};

#[derive(Clone)]
pub(super) enum Storage {
    Memory(Bytes),
    /// Parquet's own reader of a `File` shares one position among the threads.
    Disk {
        file: Arc<Mutex<File>>,
        length: u64,
    },
}

impl Storage {
    pub(super) fn new(mut file: Opened) -> Result<Self, FileError> {
        let name = file.name.clone();
        let Some(stored) = file.stored.take() else {
            return Ok(Self::Memory(read_all(&name, file.raw(), BYTES)?.into()));
        };
        let length = stored.metadata().map_err(|error| unreadable(&name, &error))?.len();
        let size = usize::try_from(length).unwrap_or(usize::MAX);
        BYTES.check(size).map_err(|error| FileError::new(&name, error))?;
        Ok(Self::Disk { file: Arc::new(Mutex::new(stored)), length })
    }
}

/// What `read` gets from a place in a shared file.
fn at<T>(
    file: &Mutex<File>,
    place: u64,
    read: impl FnOnce(&mut File) -> io::Result<T>,
) -> io::Result<T> {
    let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
    file.seek(SeekFrom::Start(place))?;
    read(&mut file)
}

/// A shared file, from a place of its own.
struct Onward(Arc<Mutex<File>>, u64);

impl Read for Onward {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        at(&self.0, self.1, |file| file.read(buffer)).inspect(|&count| self.1 += count as u64)
    }
}

impl Length for Storage {
    fn len(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::Disk { length, .. } => *length,
        }
    }
}

impl ChunkReader for Storage {
    type T = Box<dyn Read + Send>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(match self {
            Self::Memory(bytes) => Box::new(bytes.get_read(start)?),
            Self::Disk { file, .. } => Box::new(BufReader::new(Onward(file.clone(), start))),
        })
    }

    fn get_bytes(&self, start: u64, count: usize) -> Result<Bytes> {
        let (file, length) = match self {
            Self::Memory(bytes) => return bytes.get_bytes(start, count),
            Self::Disk { file, length } => (file, *length),
        };
        let mut bytes = Vec::new();
        if count as u64 <= length.saturating_sub(start) {
            bytes.try_reserve_exact(count).map_err(io::Error::other)?;
            at(file, start, |file| file.take(count as u64).read_to_end(&mut bytes))?;
        }
        if bytes.len() < count {
            return Err(ParquetError::EOF(format!("{count} bytes at {start} lie past its end")));
        }
        Ok(bytes.into())
    }
}
