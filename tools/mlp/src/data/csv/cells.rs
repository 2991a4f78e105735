//! One column of text, and whether it holds numbers.

use anyhow::{Result, bail};

use super::Remarks;
use super::amount::is_dash;
use super::number::Decimal;
use super::options::{Dash, TableArgs};
use super::sheet::{Sheet, quote};
use super::spelling::Spellings;
use super::units::Notation;

/// Among words these could be categories, so they mean "missing" only among numbers.
const NO_NUMBER: [&str; 6] = ["none", "-", "--", "–", "—", "."];

/// The decimal mark of the table, if some numeric columns show it and none shows the other.
pub fn evident_decimal<'a>(columns: impl Iterator<Item = Cells<'a>>) -> Option<Decimal> {
    let mut evidence = columns.filter_map(|cells| match cells.readings()[..] {
        [only] => Some(only),
        _ => None,
    });
    let first = evidence.next()?;
    evidence.all(|other| other == first).then_some(first)
}

/// One column, in the rows that have a label.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    pub sheet: &'a Sheet<'a>,
    pub args: &'a TableArgs,
    pub rows: &'a [usize],
    pub column: usize,
    /// That of its amounts, if it is mostly those.
    pub notation: Option<&'a Notation>,
}

impl<'a> Cells<'a> {
    pub fn name(self) -> String {
        self.sheet.name(self.column)
    }

    /// The start of a message about one cell.
    pub fn place(self, row: usize) -> String {
        let cell = quote(self.sheet.cell(row, self.column));
        format!(
            "line {}: {cell} in column {}",
            self.sheet.line(row),
            self.name()
        )
    }

    pub fn all(self) -> impl Iterator<Item = (usize, &'a str)> {
        self.rows
            .iter()
            .map(move |&row| (row, self.sheet.cell(row, self.column)))
    }

    /// The cells that would have to be numbers for the column to be numeric.
    pub fn present(self) -> impl Iterator<Item = (usize, &'a str)> {
        self.all().filter(move |(_, cell)| {
            !self.args.is_missing(cell)
                && !NO_NUMBER.iter().any(|word| cell.eq_ignore_ascii_case(word))
        })
    }

    pub fn parse(self, decimal: Decimal, cell: &str) -> Option<f64> {
        match self.notation {
            Some(notation) => notation.parse(decimal, cell),
            None => decimal.parse(cell),
        }
    }

    /// The value of each row of a numeric column. A missing one is NaN.
    pub fn numbers(self, decimal: Decimal) -> Vec<f64> {
        let number = |(_, cell)| match self.args.dash {
            _ if self.args.is_missing(cell) => None,
            Some(Dash::Zero) if is_dash(cell) => Some(0.0),
            _ => self.parse(decimal, cell),
        };
        self.all()
            .map(|cell| number(cell).unwrap_or(f64::NAN))
            .collect()
    }

    /// The decimal marks under which every value is a number.
    pub fn readings(self) -> Vec<Decimal> {
        let reads_all = |decimal: &Decimal| {
            self.present().next().is_some()
                && self
                    .present()
                    .all(|(_, cell)| self.parse(*decimal, cell).is_some())
        };
        Decimal::BOTH.into_iter().filter(reads_all).collect()
    }

    /// How to read the column's numbers; `None` if it holds anything else.
    pub fn decimal(self, of_the_table: Option<Decimal>) -> Result<Option<Decimal>> {
        let readings = self.readings();
        if let Some(decimal) = of_the_table {
            return Ok(readings.contains(&decimal).then_some(decimal));
        }
        let differs = |(_, cell): &(usize, &str)| {
            self.parse(Decimal::Point, cell) != self.parse(Decimal::Comma, cell)
        };
        // Where commas divide the cells, the decimal mark is a point.
        if readings.len() == 2
            && self.sheet.delimiter != b','
            && let Some((row, _)) = self.present().find(differs)
        {
            bail!(
                "{} could have a decimal mark or a thousands separator; give --decimal point or --decimal comma",
                self.place(row)
            );
        }
        Ok(readings.first().copied())
    }

    pub fn spelt(self, cell: &'a str, spellings: &mut Spellings<'a>) -> &'a str {
        if self.args.merges_spellings() {
            spellings.first(cell)
        } else {
            cell
        }
    }

    pub fn warn_of_merging(self, spellings: &Spellings<'_>, remarks: &mut Remarks) {
        if let Some([first, other]) = spellings.example.map(|pair| pair.map(quote)) {
            remarks.warnings.push(format!(
                "In column {}, spellings such as {first} and {other} count as one. If they differ, give --exact-text.",
                self.name()
            ));
        }
    }
}
