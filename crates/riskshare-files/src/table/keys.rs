//! Reading columns whose cells name things, as numbers that stand for the names.

use std::hash::Hash;

use foldhash::HashMap;

use super::{Cells, Request, Table};
use crate::Options;
use crate::error::Result;

/// For each row, the index of its cell among the column's distinct `labels`.
#[derive(Clone, Default)]
pub(crate) struct Keys {
    pub(crate) codes: Vec<u32>,
    pub(crate) labels: Vec<String>,
}

impl Keys {
    /// Of the pairs of labels, each written as `first/second`.
    pub(crate) fn paired(self, other: Self) -> Self {
        let mut coder = Coder::<(u32, u32)>::new(self.codes.len());
        for pair in self.codes.iter().copied().zip(other.codes.iter().copied()) {
            coder.push(&pair, || {
                format!("{}/{}", self.labels[pair.0 as usize], other.labels[pair.1 as usize])
            });
        }
        coder.keys
    }
}

/// Keys under way, found by some quicker form of their labels.
pub(crate) struct Coder<K> {
    pub(crate) keys: Keys,
    known: HashMap<K, u32>,
}

impl<K: Hash + Eq> Coder<K> {
    pub(crate) fn new(rows: usize) -> Self {
        Self {
            keys: Keys { codes: Vec::with_capacity(rows), labels: Vec::new() },
            known: HashMap::default(),
        }
    }

    #[inline]
    pub(crate) fn push<Q: Hash + Eq + ToOwned<Owned = K> + ?Sized>(
        &mut self,
        key: &Q,
        label: impl FnOnce() -> String,
    ) where
        K: std::borrow::Borrow<Q>,
    {
        let code = self.known.get(key).copied().unwrap_or_else(|| {
            self.known.insert(key.to_owned(), self.keys.labels.len() as u32);
            self.keys.labels.push(label());
            self.keys.labels.len() as u32 - 1
        });
        self.keys.codes.push(code);
    }
}

impl Cells {
    pub(crate) fn keys(&self, column: usize) -> Keys {
        let mut coder = Coder::<&str>::new(self.lines.len());
        (0..self.lines.len())
            .map(|row| self.text(row, column))
            .for_each(|text| coder.push(&text, || text.into()));
        coder.keys
    }
}

impl Table {
    /// Reads the `texts` of a request as keys, in their order.
    pub(crate) fn read_keys(
        &mut self,
        request: &Request,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<(Cells, Vec<Keys>)> {
        use rayon::prelude::*;
        #[cfg(feature = "parquet")]
        if let Some(file) = self
            .columnar
            .take()
            .filter(|file| options.skip_rows.is_empty() && file.are_numbers(request.numbers))
        {
            let keys = || {
                request
                    .texts
                    .par_iter()
                    .map(|&column| file.keys(column))
                    .collect::<Result<Vec<Keys>, _>>()
            };
            let (keys, numbers) = rayon::join(keys, || {
                file.numbers(request.numbers, super::cells::blank(request, options))
            });
            let mut cells = Cells::default();
            (cells.numbers, cells.lines) = (
                numbers.map_err(|fault| self.columnar_fault(fault, request))?,
                (2..file.rows() as u32 + 2).collect(),
            );
            return Ok((cells, keys.map_err(|fault| self.columnar_fault(fault, request))?));
        }
        let read = self.read(request, options, notes)?;
        riskshare_distributions::limits::ensure_memory(4 * read.lines.len() * request.texts.len())
            .map_err(|error| self.error(error))?;
        let (keys, mut cells) =
            (request.texts.par_iter().map(|&column| read.keys(column)).collect(), Cells::default());
        (cells.numbers, cells.lines) = (read.numbers, read.lines);
        Ok((cells, keys))
    }
}
