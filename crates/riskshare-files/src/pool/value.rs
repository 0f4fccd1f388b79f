//! Keys and values that know where they came from: a pool file, or a row of a member table.

use std::fmt::Display;
use std::rc::Rc;

use riskshare::Error;
use riskshare::nalgebra::DMatrix;
use riskshare_distributions::limits;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{FileError, Result, quoted};

#[derive(Clone)]
pub(super) enum Content {
    Number(f64),
    Text(String),
    Flag(bool),
    List(Vec<Value>),
    Table(Vec<Value>),
}

#[derive(Clone)]
pub(super) struct Value {
    pub(super) file: Rc<str>,
    pub(super) line: usize,
    /// The dotted key. The entries of a list have the list's.
    pub(super) key: Rc<str>,
    pub(super) content: Content,
}

/// The top table of a TOML document.
pub(super) fn parse(file: &str, text: &str) -> Result<Value> {
    let starts: Vec<usize> = memchr::memchr_iter(b'\n', text.as_bytes()).collect();
    let line = |offset: usize| starts.partition_point(|&start| start < offset) + 1;
    let table = DeTable::parse(text).map_err(|error| {
        let problem = FileError::new(file, format_args!("is not valid TOML: {}", error.message()));
        let Some(offset) = error.span().map(|span| span.start) else { return problem };
        let before = String::from_utf8_lossy(&text.as_bytes()[..offset.min(text.len())]);
        problem.on_line(line(offset)).at(format_args!(
            "column {}",
            before.rsplit('\n').next().unwrap_or("").chars().count() + 1
        ))
    })?;
    convert(&file.into(), "".into(), &Spanned::new(0..0, DeValue::Table(table.into_inner())), &line)
}

fn convert(
    file: &Rc<str>,
    key: Rc<str>,
    value: &Spanned<DeValue>,
    line: &dyn Fn(usize) -> usize,
) -> Result<Value> {
    let here = Value {
        file: file.clone(),
        line: line(value.span().start),
        key: key.clone(),
        content: Content::Flag(false),
    };
    let number = |number: Option<f64>| {
        number.map(Content::Number).ok_or_else(|| here.error("is not a number that can be read"))
    };
    let content = match value.get_ref() {
        DeValue::String(text) => Content::Text(text.to_string()),
        DeValue::Integer(digits) if digits.radix() == 10 => number(digits.as_str().parse().ok())?,
        DeValue::Integer(digits) => number(
            u64::from_str_radix(digits.as_str(), digits.radix()).ok().map(|whole| whole as f64),
        )?,
        DeValue::Float(digits) => number(digits.as_str().parse().ok())?,
        DeValue::Boolean(flag) => Content::Flag(*flag),
        DeValue::Datetime(time) => Content::Text(time.to_string()),
        DeValue::Array(items) => Content::List(
            items
                .iter()
                .map(|item| convert(file, key.clone(), item, line))
                .collect::<Result<_>>()?,
        ),
        DeValue::Table(table) => {
            let entry = |(name, value): (&Spanned<_>, _)| {
                convert(file, here.child_key(&format!("{}", name.get_ref())), value, line)
            };
            Content::Table(table.iter().map(entry).collect::<Result<_>>()?)
        }
    };
    Ok(Value { content, ..here })
}

impl Value {
    pub(super) fn child_key(&self, name: &str) -> Rc<str> {
        if self.key.is_empty() { name.into() } else { format!("{}.{name}", self.key).into() }
    }

    pub(super) fn error(&self, problem: impl Display) -> FileError {
        let error = FileError::new(&self.file, problem).on_line(self.line);
        if self.key.is_empty() {
            error
        } else {
            error.at(format_args!("key {}", quoted(&self.key)))
        }
    }

    /// A library error, placed at the key that it names if there is one.
    pub(super) fn locate<T>(&self, result: Result<T, Error>) -> Result<T> {
        result.map_err(|error| {
            let name = if let Error::Parameter { name, .. } | Error::Invalid { name, .. } = &error {
                name
            } else {
                ""
            };
            name.split([' ', ',']).find_map(|word| self.get(word)).unwrap_or(self).error(&error)
        })
    }

    fn expected(&self, wanted: &str) -> FileError {
        let found = match &self.content {
            Content::Number(number) => format!("the number {number}"),
            Content::Text(text) => format!("the text {}", quoted(text)),
            Content::Flag(flag) => flag.to_string(),
            Content::List(_) => "a list".into(),
            Content::Table(_) => "a table".into(),
        };
        self.error(format_args!("must be {wanted}, but is {found}"))
    }

    pub(super) fn number(&self) -> Result<f64> {
        let number = match &self.content {
            Content::Number(number) => Some(*number),
            Content::Text(text) => crate::percentage(text),
            _ => None,
        };
        number.ok_or_else(|| self.expected("a number"))
    }

    pub(super) fn count(&self) -> Result<u64> {
        let whole = self
            .number()
            .ok()
            .filter(|number| number.fract() == 0.0 && (0.0..9e15).contains(number));
        whole
            .map(|number| number as u64)
            .ok_or_else(|| self.expected("a whole number that is not negative"))
    }

    pub(super) fn flag(&self) -> Result<bool> {
        if let Content::Flag(flag) = self.content {
            Ok(flag)
        } else {
            Err(self.expected("true or false"))
        }
    }

    /// Text, or a whole number used as a name.
    pub(super) fn text(&self) -> Result<String> {
        match &self.content {
            Content::Text(text) => Ok(text.clone()),
            _ => self
                .count()
                .map(|count| count.to_string())
                .map_err(|_| self.expected("text in quotes")),
        }
    }

    pub(super) fn parsed<T: std::str::FromStr<Err = Error>>(&self) -> Result<T> {
        self.locate(self.text()?.parse())
    }

    pub(super) fn list<T>(&self, item: impl FnMut(&Self) -> Result<T>) -> Result<Vec<T>> {
        if let Content::List(items) = &self.content {
            items.iter().map(item).collect()
        } else {
            Err(self.expected("a list in square brackets"))
        }
    }

    /// A list, or a table with the keys 1, 2, …, which is how the columns of a member table give one.
    pub(super) fn numbered<T>(&self, item: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        let Content::Table(entries) = &self.content else { return self.list(item) };
        let entry = |k: usize| {
            let missing = || {
                self.error(format_args!(
                    "must be a list, or have entries numbered from 1, but has no entry {k}"
                ))
            };
            item(self.get(&k.to_string()).ok_or_else(missing)?)
        };
        (1..=entries.len()).map(entry).collect()
    }

    pub(super) fn numbers(&self) -> Result<Vec<f64>> {
        self.list(Self::number)
    }

    /// A list of texts, or a single one.
    pub(super) fn texts(&self) -> Result<Vec<String>> {
        if let Content::List(_) = self.content {
            self.list(Self::text)
        } else {
            Ok(vec![self.text()?])
        }
    }

    /// A list of rows of equal length.
    pub(super) fn matrix(&self) -> Result<DMatrix<f64>> {
        let rows = self.list(|row| Ok((row.numbers()?, row.line)))?;
        let width = rows.first().map_or(0, |row| row.0.len());
        if let Some(k) = rows.iter().position(|row| row.0.len() != width) {
            return Err(self
                .error(format_args!(
                    "row {} has {} entries, but the first has {width}",
                    k + 1,
                    rows[k].0.len()
                ))
                .on_line(rows[k].1));
        }
        self.locate(
            limits::MATRIX_ENTRIES.check(rows.len() * width).and_then(limits::ensure_memory),
        )?;
        Ok(DMatrix::from_fn(rows.len(), width, |i, j| rows[i].0[j]))
    }

    pub(super) fn entries(&self) -> Result<impl Iterator<Item = (&str, &Self)>> {
        let Content::Table(entries) = &self.content else {
            return Err(self.expected("a table of keys"));
        };
        let prefix = if self.key.is_empty() { 0 } else { self.key.len() + 1 };
        Ok(entries.iter().map(move |entry| (&entry.key[prefix..], entry)))
    }

    /// Fails on any key but these.
    pub(super) fn allow(&self, keys: &[&[&str]]) -> Result<()> {
        let unknown =
            self.entries()?.find(|entry| !keys.iter().any(|keys| keys.contains(&entry.0)));
        unknown.map_or(Ok(()), |(name, value)| {
            Err(value.error(riskshare_distributions::require::unknown("key", name, keys.concat())))
        })
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        self.entries().ok()?.find(|entry| entry.0 == key).map(|entry| entry.1)
    }

    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// A table without one of its keys, which is read elsewhere.
    pub(super) fn without(&self, key: &str) -> std::borrow::Cow<'_, Self> {
        let (Some(unwanted), Content::Table(entries)) = (self.get(key), &self.content) else {
            return std::borrow::Cow::Borrowed(self);
        };
        let content = Content::Table(
            entries.iter().filter(|entry| entry.key != unwanted.key).cloned().collect(),
        );
        std::borrow::Cow::Owned(Self {
            file: self.file.clone(),
            line: self.line,
            key: self.key.clone(),
            content,
        })
    }

    pub(super) fn need(&self, key: &str) -> Result<&Self> {
        if let Some(value) = self.get(key) {
            return Ok(value);
        }
        let near = self.entries()?.find(|entry| {
            matches!(
                riskshare_distributions::require::unknown("key", entry.0, [key]),
                Error::UnknownName { suggestion: Some(_), .. }
            )
        });
        let hint =
            near.map_or(String::new(), |(name, _)| format!("; is {} a slip for it?", quoted(name)));
        Err(self.error(format_args!("the key `{key}` is missing{hint}")))
    }

    /// Which of `choices` the text under `key` is.
    pub(super) fn choice(
        &self,
        key: &'static str,
        choices: &[&'static str],
    ) -> Result<&'static str> {
        self.choice_of(key, choices.iter().copied(), |choice| choice)
    }

    /// The one of `choices` whose `name` is the text under `key`.
    pub(super) fn choice_of<T: Copy>(
        &self,
        key: &'static str,
        choices: impl Iterator<Item = T> + Clone,
        name: impl Fn(T) -> &'static str,
    ) -> Result<T> {
        let (value, text) = (self.need(key)?, self.need(key)?.text()?);
        let found = choices.clone().find(|&choice| name(choice).eq_ignore_ascii_case(text.trim()));
        found.ok_or_else(|| {
            value.error(riskshare_distributions::require::unknown(key, &text, choices.map(name)))
        })
    }
}
