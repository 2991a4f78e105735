//! Decides what each column is, and says so.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};

use super::number::Decimal;
use super::sheet::{Sheet, list, quote};
use crate::data::table::{Categories, Column};

const MAX_CLASSES: usize = 1_000;
const MAX_CATEGORIES: usize = 10_000;
const MISSING: [&str; 7] = ["", "?", "na", "n/a", "#n/a", "nan", "null"];
/// Among words these could be categories, so they mean "missing" only among numbers.
const NO_NUMBER: [&str; 6] = ["none", "-", "--", "–", "—", "."];

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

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
    pub rows: &'a [usize],
    pub column: usize,
}

impl<'a> Cells<'a> {
    pub fn labels(self, notes: &mut Vec<String>) -> Result<Categories> {
        let name = self.name();
        // "1" and "1.0" are one class.
        let decimal = self.readings().first().copied();
        let mut labels = Categories::default();
        for (_, cell) in self.all() {
            match decimal.and_then(|decimal| decimal.parse(cell)) {
                Some(number) if number.abs() < 1e15 => labels.push(&number.to_string()),
                _ => labels.push(cell),
            }
            if labels.distinct() > MAX_CLASSES {
                break;
            }
        }
        let (classes, shown) = (labels.distinct(), list(&labels.names(), 12));
        ensure!(
            classes > 1,
            "the label {name} has only one class, {shown}, so there is nothing to tell apart"
        );
        const WHY: &str = "like an id or a measurement; the network predicts classes, each of which needs several rows";
        ensure!(
            classes <= MAX_CLASSES,
            "the label {name} has more distinct values than the limit of {MAX_CLASSES}, {WHY}"
        );
        ensure!(
            2 * classes <= self.rows.len(),
            "the label {name} has {classes} distinct values in {} rows, {WHY}",
            self.rows.len()
        );
        notes.push(format!("Label {name}: {classes} classes, {shown}."));
        Ok(labels)
    }

    /// `None` if the column is left out.
    pub fn feature(
        self,
        categorical: bool,
        decimal: Option<Decimal>,
        notes: &mut Vec<String>,
    ) -> Result<Option<Column>> {
        let (column, verdict) = if self.all().all(|(_, cell)| is_missing(cell)) {
            (None, "left out, because it is empty".to_owned())
        } else if categorical {
            self.categories()?
        } else if let Some(decimal) = self.decimal(decimal)? {
            self.numbers(decimal)
        } else {
            self.refuse_stray_words(decimal)?;
            self.categories()?
        };
        notes.push(format!("Column {}: {verdict}.", self.name()));
        Ok(column)
    }

    fn name(self) -> String {
        match self.sheet.names[self.column].as_str() {
            "" => format!("number {}", self.column + 1),
            name => quote(name),
        }
    }

    fn all(self) -> impl Iterator<Item = (usize, &'a str)> {
        self.rows
            .iter()
            .map(move |&row| (row, self.sheet.cell(row, self.column)))
    }

    /// The cells that would have to be numbers for the column to be numeric.
    fn present(self) -> impl Iterator<Item = (usize, &'a str)> {
        self.all().filter(|(_, cell)| {
            !is_missing(cell) && !NO_NUMBER.iter().any(|word| cell.eq_ignore_ascii_case(word))
        })
    }

    /// The decimal marks under which every value is a number.
    fn readings(self) -> Vec<Decimal> {
        let reads_all = |decimal: &Decimal| {
            self.present().next().is_some()
                && self
                    .present()
                    .all(|(_, cell)| decimal.parse(cell).is_some())
        };
        Decimal::BOTH.into_iter().filter(reads_all).collect()
    }

    /// How to read the column's numbers; `None` if it holds anything else.
    fn decimal(self, of_the_table: Option<Decimal>) -> Result<Option<Decimal>> {
        let readings = self.readings();
        if let Some(decimal) = of_the_table {
            return Ok(readings.contains(&decimal).then_some(decimal));
        }
        let differs =
            |(_, cell): &(usize, &str)| Decimal::Point.parse(cell) != Decimal::Comma.parse(cell);
        // Where commas divide the cells, the decimal mark is a point.
        if readings.len() == 2
            && self.sheet.delimiter != b','
            && let Some((row, cell)) = self.present().find(differs)
        {
            bail!(
                "line {}: {} in column {} could have a decimal mark or a thousands separator; give --decimal point or --decimal comma",
                self.sheet.line(row),
                quote(cell),
                self.name()
            );
        }
        Ok(readings.first().copied())
    }

    fn numbers(self, decimal: Decimal) -> (Option<Column>, String) {
        let values: Vec<f64> = self
            .all()
            .map(|(_, cell)| decimal.parse(cell).unwrap_or(f64::NAN))
            .collect();
        let name = self.sheet.names[self.column].to_lowercase();
        let named_as_id = name.is_empty()
            || name
                .split(|c: char| !c.is_alphabetic())
                .any(|word| ["id", "index", "unnamed"].contains(&word));
        let mut seen = HashSet::new();
        if named_as_id
            && values
                .iter()
                .all(|value| value.fract() == 0.0 && seen.insert(value.to_bits()))
        {
            return left_out_as_id();
        }
        let verdict = match values.iter().filter(|value| value.is_nan()).count() {
            0 => "numeric".to_owned(),
            missing => format!("numeric, {missing} missing, set to the training mean"),
        };
        (Some(Column::Numeric(values)), verdict)
    }

    fn categories(self) -> Result<(Option<Column>, String)> {
        let mut seen = HashSet::new();
        if self.all().all(|(_, cell)| seen.insert(cell)) {
            return Ok(left_out_as_id());
        }
        let (mut categories, mut missing) = (Categories::default(), 0);
        for (_, cell) in self.all() {
            missing += usize::from(is_missing(cell));
            categories.push(if is_missing(cell) { "" } else { cell });
            ensure!(
                categories.distinct() <= MAX_CATEGORIES,
                "column {} has more distinct values than the limit of {MAX_CATEGORIES}; leave it out with --ignore",
                self.name()
            );
        }
        let verdict = match (categories.distinct(), missing) {
            (count, 0) => format!("categorical, {count} values"),
            (count, _) => format!("categorical, {count} values, one of them for {missing} missing"),
        };
        Ok((Some(Column::Categorical(categories)), verdict))
    }

    /// A column that is mostly numbers is not turned into categories without being asked.
    fn refuse_stray_words(self, decimal: Option<Decimal>) -> Result<()> {
        let count = |decimal: &Decimal| {
            self.present()
                .filter(|(_, cell)| decimal.parse(cell).is_some())
                .count()
        };
        let likeliest = if count(&Decimal::Comma) > count(&Decimal::Point) {
            Decimal::Comma
        } else {
            Decimal::Point
        };
        let (numbers, words): (Vec<_>, Vec<_>) = self
            .present()
            .partition(|(_, cell)| likeliest.parse(cell).is_some());
        let distinct = |cells: &[(usize, &str)]| {
            cells
                .iter()
                .map(|(_, cell)| cell)
                .collect::<HashSet<_>>()
                .len()
        };
        if numbers.is_empty()
            || (numbers.len() < words.len() && distinct(&numbers) <= 2 * distinct(&words))
        {
            return Ok(());
        }
        let decimal = decimal.unwrap_or(likeliest);
        match self
            .present()
            .find(|(_, cell)| decimal.parse(cell).is_none())
        {
            Some((row, cell)) => bail!(
                "line {}: {} in column {} is not a number like the others; correct or empty it, or give the column to --categorical or --ignore",
                self.sheet.line(row),
                quote(cell),
                self.name()
            ),
            None => Ok(()),
        }
    }
}

fn left_out_as_id() -> (Option<Column>, String) {
    (
        None,
        "left out, because it has another value in every row, as an id does".to_owned(),
    )
}
