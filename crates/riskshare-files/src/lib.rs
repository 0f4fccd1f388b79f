//! Pool files and loss tables, as people really save them, read into
//! [riskshare](https://docs.rs/riskshare) models.
//!
//! An ordinary file gives the same model as a clean one. An ambiguous one is refused with the cause,
//! the place and the option that settles it; messages name options as the command line does.
//!
//! ```
//! use riskshare_files::{Input, Options, read_pool};
//!
//! let text = "Year;Fire;Flood\n2023;1.200,50;300,00\n2024;799,50;500,00\n";
//! let pool = read_pool(Input::bytes("losses.csv", text), &Options::default())?;
//! assert_eq!(pool.model.names(), ["Fire", "Flood"]);
//! assert_eq!(pool.model.means(), [1000.0, 400.0]);
//! # Ok::<(), riskshare_files::FileError>(())
//! ```

mod bills;
#[cfg(feature = "parquet")]
mod columnar;
mod dates;
mod error;
mod fit;
mod groups;
mod gzip;
mod input;
mod listing;
mod lists;
mod options;
mod pool;
#[doc(hidden)] // For the command and the Python package.
pub mod save;
mod scenarios;
mod table;
mod workbook;

pub use bills::{ClaimOptions, read_claims, read_prepaid, read_previous};
#[cfg(feature = "parquet")]
pub use columnar::write_parquet;
pub use dates::YearStart;
pub use error::FileError;
pub use fit::{FitOptions, Fitted, read_fit};
pub use groups::read_groups;
pub use input::Input;
pub use lists::{percentage, read_amount, read_losses, read_totals, without_noise};
pub use options::{Blank, DecimalMark, Options};
pub use pool::{PoolFile, read_pool};
#[doc(hidden)] // For the Python package.
pub use scenarios::doubts;
pub use scenarios::is_no_member;
