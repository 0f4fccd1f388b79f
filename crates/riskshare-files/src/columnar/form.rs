//! What the stored values of a Parquet column mean.

use chrono::{DateTime, NaiveDate};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::schema::types::ColumnDescriptor;

use super::meaning::Meaning;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Whole,
    Unsigned,
    /// Whole numbers over ten to this power.
    Decimal(i32),
    Wide {
        is_signed: bool,
    },
    Half,
    Single,
    Double,
    Text,
    Uuid,
    /// Days since 1970.
    Date,
    /// Ticks since 1970, with this many in a second.
    Instant(i64),
    /// Times of day, durations and truth values, which can tell scenarios apart but are no losses.
    Label,
}

impl Form {
    pub(super) fn of(column: &ColumnDescriptor, meaning: Option<Meaning>) -> Self {
        use ConvertedType as Converted;
        if let Some(Meaning::Wide { is_signed }) = meaning {
            return Self::Wide { is_signed };
        }
        match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            _ if meaning == Some(Meaning::Span) => Self::Label,
            (Some(LogicalType::Float16), ..) => Self::Half,
            (Some(LogicalType::Uuid), ..) => Self::Uuid,
            (Some(LogicalType::Timestamp(own)), ..) => Self::Instant(match own.unit {
                TimeUnit::MILLIS => 1_000,
                TimeUnit::MICROS => 1_000_000,
                TimeUnit::NANOS => 1_000_000_000,
            }),
            (_, Converted::DECIMAL, _) => Self::Decimal(column.type_scale()),
            (_, Converted::DATE, _) => Self::Date,
            (_, Converted::TIMESTAMP_MILLIS, _) => Self::Instant(1_000),
            (_, Converted::TIMESTAMP_MICROS, _) | (.., Type::INT96) => Self::Instant(1_000_000),
            (Some(LogicalType::Time(_)), ..)
            | (_, Converted::TIME_MILLIS | Converted::TIME_MICROS | Converted::INTERVAL, _)
            | (.., Type::BOOLEAN) => Self::Label,
            (.., Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => Self::Text,
            (.., Type::FLOAT) => Self::Single,
            (.., Type::DOUBLE) => Self::Double,
            (_, Converted::UINT_32 | Converted::UINT_64, _) => Self::Unsigned,
            _ => Self::Whole,
        }
    }

    pub(super) fn is_number(self) -> bool {
        !matches!(self, Self::Text | Self::Uuid | Self::Date | Self::Instant(_) | Self::Label)
    }

    #[inline]
    pub(super) fn whole(self, signed: i64, unsigned: u64) -> Value<'static> {
        match self {
            Self::Decimal(scale) => Value::Decimal(signed.into(), scale),
            Self::Unsigned => Value::Whole(unsigned.into()),
            Self::Date | Self::Instant(_) | Self::Label => Value::Label(signed, self),
            _ => Value::Whole(signed.into()),
        }
    }

    #[inline]
    pub(super) fn bytes(self, bytes: &[u8]) -> Value<'_> {
        match (self, bytes) {
            (Self::Decimal(scale), _) => decimal(bytes, scale),
            (Self::Wide { is_signed }, _) => match bytes.try_into().map(i128::from_le_bytes) {
                Ok(whole) if is_signed || whole >= 0 => Value::Decimal(whole, 0),
                Ok(whole) => Value::Number(whole as u128 as f64),
                Err(_) => Value::Bytes(bytes),
            },
            (Self::Half, &[low, high]) => {
                Value::Number(half::f16::from_le_bytes([low, high]).into())
            }
            (Self::Uuid | Self::Label, _) => Value::Bytes(bytes),
            _ => Value::Text(bytes),
        }
    }
}

/// From two's complement, the highest byte first.
fn decimal(bytes: &[u8], scale: i32) -> Value<'static> {
    let sign = -i128::from(bytes.first().is_some_and(|&byte| byte >= 0x80));
    let more = |whole: i128, &byte: &u8| whole.checked_mul(256)?.checked_add(byte.into());
    match bytes.iter().try_fold(sign, more) {
        Some(whole) => Value::Decimal(whole, scale),
        None => {
            let whole =
                bytes.iter().fold(sign as f64, |whole, &byte| 256.0 * whole + f64::from(byte));
            Value::Number(whole / 10f64.powi(scale))
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Value<'a> {
    Null,
    Number(f64),
    Whole(i128),
    /// A whole number over ten to a power.
    Decimal(i128, i32),
    Label(i64, Form),
    Text(&'a [u8]),
    Bytes(&'a [u8]),
}

impl Value<'_> {
    /// The nearest float, if it is a number.
    #[inline]
    pub(super) fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Whole(whole) => Some(whole as f64),
            Self::Decimal(whole, scale @ 0..=22) if whole.unsigned_abs() < 1 << 53 => {
                Some(whole as f64 / 10f64.powi(scale))
            }
            Self::Decimal(..) => self.text().parse().ok(),
            _ => None,
        }
    }

    pub(super) fn text(self) -> String {
        match self {
            Self::Null => String::new(),
            Self::Number(number) => number.to_string(),
            Self::Whole(whole) | Self::Decimal(whole, 0) => whole.to_string(),
            Self::Decimal(whole, scale @ 1..=100) => {
                let digits = format!("{:0>1$}", whole.unsigned_abs(), scale as usize + 1);
                let (units, fraction) = digits.split_at(digits.len() - scale as usize);
                let text = format!("{}{units}.{fraction}", if whole < 0 { "-" } else { "" });
                text.trim_end_matches('0').trim_end_matches('.').into()
            }
            Self::Decimal(whole, scale) => format!("{whole}e{}", -i64::from(scale)),
            Self::Label(number, form) => {
                moment(number, form).unwrap_or(format!("stored as {number} in its own format"))
            }
            Self::Text(bytes) => String::from_utf8_lossy(bytes).into_owned(),
            Self::Bytes(bytes) => {
                let dash = |k: usize| if [4, 6, 8, 10].contains(&k) { "-" } else { "" };
                bytes.iter().enumerate().map(|(k, byte)| format!("{}{byte:02x}", dash(k))).collect()
            }
        }
    }

    /// What tells it from the others in a column of whole numbers or dates.
    #[inline]
    pub(super) fn bits(self) -> Option<i128> {
        match self {
            Self::Whole(number) => Some(number),
            Self::Label(number, _) => Some(number.into()),
            _ => None,
        }
    }
}

/// A date or an instant as ISO 8601 writes it.
fn moment(number: i64, form: Form) -> Option<String> {
    match form {
        Form::Date => Some(NaiveDate::from_epoch_days(number.try_into().ok()?)?.to_string()),
        Form::Instant(ticks) => {
            let nanoseconds = number.rem_euclid(ticks) * (1_000_000_000 / ticks);
            let instant = DateTime::from_timestamp(number.div_euclid(ticks), nanoseconds as u32)?;
            Some(format!("{:?}", instant.naive_utc()).trim_end_matches("T00:00:00").into())
        }
        _ => None,
    }
}
