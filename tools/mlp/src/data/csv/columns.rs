//! Decides what each input column is, and says so.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};

use super::Remarks;
use super::amount::{Amount, is_dash};
use super::cells::Cells;
use super::ids::{Distinct, is_named_as_id};
use super::number::Decimal;
use super::sheet::quote;
use super::spelling::{Spellings, same_name};
use crate::data::table::{self, Categories, Column};

const MAX_CATEGORIES: usize = 10_000;
/// So few distinct values are categories, however short the table.
const FEW_CATEGORIES: usize = 5;
/// So few whole numbers may be the steps of a scale, such as 0, 1, 2 and 3+.
pub const FEW_STEPS: usize = 12;
/// A number this many times further from the median than is usual is a slip or a code.
const FAR_OUT: f64 = 1e6;

/// A column, with what is known of how to read it.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub cells: Cells<'a>,
    pub is_categorical: bool,
    pub is_kept: bool,
    /// The decimal mark of the table.
    pub decimal: Option<Decimal>,
    /// Whether the rows of a class lie together, so that a row's place gives its class away.
    pub is_sorted_by_class: bool,
}

/// The column unless it is left out, and the reason.
type Verdict = (Option<Column>, String);

impl Input<'_> {
    /// The column, with its decimal mark if it is numeric. `None` if it is left out.
    pub fn read(self, remarks: &mut Remarks) -> Result<Option<(Column, Option<Decimal>)>> {
        let (cells, mut mark) = (self.cells, None);
        let is_empty = cells.all().all(|(_, cell)| cells.args.is_missing(cell));
        let (column, verdict) = if is_empty && !self.is_kept {
            (None, "left out, because it is empty".to_owned())
        } else if self.is_categorical {
            self.categories(remarks)?
        } else if let Some(decimal) = cells.decimal(self.decimal)? {
            mark = Some(decimal);
            self.numbers(decimal, remarks)?
        } else {
            let warning = self.refuse_stray_words()?;
            let verdict = self.categories(remarks)?;
            remarks
                .warnings
                .extend(warning.filter(|_| verdict.0.is_some()));
            verdict
        };
        remarks
            .notes
            .push(format!("Column {}: {verdict}.", cells.name()));
        Ok(column.map(|column| (column, mark)))
    }

    fn numbers(self, decimal: Decimal, remarks: &mut Remarks) -> Result<Verdict> {
        let cells = self.cells;
        let values = cells.numbers(decimal);
        // R numbers the copies of row 1 as 1.1 and 1.2.
        if !(self.is_kept || cells.args.old_reading)
            && same_name(&cells.sheet.names[cells.column], "rownames")
        {
            return Ok(left_out("it numbers the rows"));
        }
        if let Some(distinct) = Distinct::of(&values).filter(|_| !self.is_kept) {
            let name = &cells.sheet.names[cells.column];
            let is_id = match cells.args.old_reading {
                true => distinct.were_an_id(name),
                false => {
                    (cells.sheet.has_header && is_named_as_id(name)) || distinct.number_the_rows()
                }
            };
            if is_id {
                return Ok(left_out("it numbers the rows"));
            }
            if distinct.is_in_order && self.is_sorted_by_class {
                remarks.warnings.push(format!(
                    "The rows are in the order of both their class and column {}. If that only numbers them, the scores are too good; give it to --ignore.",
                    cells.name()
                ));
            }
        }
        const ADVICE: &str = "correct it, or give it to --missing";
        if let Some(index) = table::unscalable(&values).filter(|_| !cells.args.old_reading) {
            bail!(
                "{} is too far from the others to compute with; {ADVICE}",
                cells.place(cells.rows[index])
            );
        }
        if let Some(index) = far_out(&values) {
            remarks.warnings.push(format!(
                "On {} dwarfs the others; {ADVICE}.",
                cells.place(cells.rows[index])
            ));
        }
        let mut dashes = cells
            .all()
            .filter(|(_, cell)| is_dash(cell) && !cells.args.is_missing(cell));
        if let Some((row, _)) = dashes.next().filter(|_| cells.args.dash.is_none()) {
            remarks.warnings.push(format!(
                "On {} could be zero or missing, and is taken as missing. If it is zero, give --dash zero; else --dash missing.",
                cells.place(row)
            ));
        }
        let mut verdict = match values.iter().filter(|value| value.is_nan()).count() {
            0 => "numeric".to_owned(),
            missing => format!("numeric, {missing} missing, set to the training mean"),
        };
        let mut units = cells
            .present()
            .filter_map(|(_, cell)| Some(Amount::of(cell)?.unit));
        if cells
            .notation
            .is_some_and(|notation| !notation.unit.is_empty())
            && let Some(unit) = units.find(|unit| !unit.name().is_empty())
        {
            verdict += &format!(", in {}", quote(&[unit.before, unit.after].concat()));
        }
        Ok((Some(Column::Numeric(values)), verdict))
    }

    fn categories(self, remarks: &mut Remarks) -> Result<Verdict> {
        let cells = self.cells;
        let mut seen = HashSet::new();
        if !self.is_kept && cells.all().all(|(_, cell)| seen.insert(cell)) {
            return Ok(
                self.left_out_as_text("it has another value in every row, as an id does", remarks)
            );
        }
        let present = || {
            cells
                .all()
                .map(|(_, cell)| cell)
                .filter(|cell| !cells.args.is_missing(cell))
        };
        if !(self.is_kept || self.is_categorical || cells.args.old_reading) {
            let (distinct, count) = (
                HashSet::<&str>::from_iter(present()).len(),
                present().count(),
            );
            if are_too_many(distinct, count) {
                let because =
                    format!("it has {distinct} values in {count} cells, too many to learn from");
                return Ok(self.left_out_as_text(&because, remarks));
            }
        }
        let (mut categories, mut spellings) = (Categories::default(), Spellings::default());
        for (_, cell) in cells.all() {
            categories.push(if cells.args.is_missing(cell) {
                ""
            } else {
                cells.spelt(cell, &mut spellings)
            });
            ensure!(
                categories.distinct() <= MAX_CATEGORIES,
                "column {} has more distinct values than the limit of {MAX_CATEGORIES}; leave it out with --ignore",
                cells.name()
            );
        }
        cells.warn_of_merging(&spellings, remarks);
        let verdict = match (categories.distinct(), cells.rows.len() - present().count()) {
            (count, 0) => format!("categorical, {count} values"),
            (count, missing) => {
                format!("categorical, {count} values, one of them for {missing} missing")
            }
        };
        Ok((Some(Column::Categorical(categories)), verdict))
    }

    /// Says so if the column is mostly digits, since it may then be a measurement in a notation that is unknown.
    fn left_out_as_text(self, because: &str, remarks: &mut Remarks) -> Verdict {
        let cells = self.cells;
        let characters = || {
            cells
                .present()
                .flat_map(|(_, cell)| cell.chars())
                .filter(|c| c.is_alphanumeric())
        };
        let is_no_number = |(_, cell): &(usize, &str)| {
            Decimal::BOTH
                .iter()
                .all(|&decimal| cells.parse(decimal, cell).is_none())
        };
        let unread = cells
            .present()
            .find(is_no_number)
            .or(cells.present().next());
        let is_mostly_digits =
            2 * characters().filter(|c| c.is_numeric()).count() >= characters().count();
        let Some((row, cell)) = unread.filter(|_| is_mostly_digits && !self.is_categorical) else {
            return left_out(because);
        };
        let is_a_time = cell.contains(':') || cell.matches(['-', '/']).count() > 1;
        if !is_a_time && !is_named_as_id(&cells.sheet.names[cells.column]) {
            remarks.warnings.push(format!(
                "Column {} is left out. It is mostly digits, but could not be read as numbers: see {}. If it is a measurement, write it in bare numbers.",
                cells.name(),
                cells.place(row)
            ));
        }
        left_out(&format!("{because}, and it could not be read as numbers"))
    }

    /// A column of measurements is not turned into categories without being asked. Another that is
    /// mostly numbers gets a warning.
    fn refuse_stray_words(self) -> Result<Option<String>> {
        let cells = self.cells;
        let count = |decimal: Decimal| {
            cells
                .present()
                .filter(|(_, cell)| cells.parse(decimal, cell).is_some())
                .count()
        };
        let likeliest = if count(Decimal::Comma) > count(Decimal::Point) {
            Decimal::Comma
        } else {
            Decimal::Point
        };
        let (numbers, words): (Vec<&str>, Vec<&str>) = cells
            .present()
            .map(|(_, cell)| cell)
            .partition(|cell| cells.parse(likeliest, cell).is_some());
        let [kinds_of_number, kinds_of_word] =
            [&numbers, &words].map(|cells| HashSet::<&&str>::from_iter(cells).len());
        if numbers.is_empty()
            || (numbers.len() < words.len() && kinds_of_number <= 2 * kinds_of_word)
        {
            return Ok(None);
        }
        let decimal = self.decimal.unwrap_or(likeliest);
        let Some((row, _)) = cells
            .present()
            .find(|(_, cell)| cells.parse(decimal, cell).is_none())
        else {
            return Ok(None);
        };

        let is_whole = |cell: &&str| {
            cell.trim_start_matches('-')
                .bytes()
                .all(|byte| byte.is_ascii_digit())
        };
        let has_digit = |cell: &&&str| cell.contains(|c: char| c.is_ascii_digit());
        let is_bound = |cell: &&str| cell.contains(['+', '<', '>', '≤', '≥']);
        let is_a_scale = kinds_of_number <= FEW_STEPS
            && (numbers.len() >= 2 * kinds_of_number
                || words.len() > kinds_of_word
                || words.iter().all(is_bound));
        // Such as tickets, some of which have letters too.
        let are_codes = kinds_of_word > 1
            && 10 * kinds_of_word >= kinds_of_number
            && 2 * words.iter().filter(has_digit).count() > words.len();
        ensure!(
            !words.is_empty() && numbers.iter().all(is_whole) && (is_a_scale || are_codes),
            "{} is not a number like the others; correct or empty it, give it to --missing, or give the column to --categorical or --ignore",
            cells.place(row)
        );
        Ok(Some(format!(
            "On {} is not a number, so none of that column is read as one. If it stands for a missing value, give it to --missing.",
            cells.place(row)
        )))
    }
}

/// Whether so many `distinct` texts in so many `cells` are more than can be learnt from.
pub fn are_too_many(distinct: usize, cells: usize) -> bool {
    distinct > FEW_CATEGORIES && 2 * distinct > cells
}

fn left_out(because: &str) -> Verdict {
    (
        None,
        format!("left out, because {because}; --keep keeps it"),
    )
}

/// The index of the value furthest from the median, if that is [`FAR_OUT`].
fn far_out(values: &[f64]) -> Option<usize> {
    let median = |mut values: Vec<f64>| {
        let middle = values.len().checked_sub(1)? / 2;
        Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
    };
    let centre = median(
        values
            .iter()
            .copied()
            .filter(|value| !value.is_nan())
            .collect(),
    )?;
    let distances = values
        .iter()
        .map(|value| (value - centre).abs())
        .enumerate()
        .filter(|(_, distance)| *distance > 0.0);
    let usual = median(distances.clone().map(|(_, distance)| distance).collect())?;
    let (index, furthest) = distances.max_by(|a, b| a.1.total_cmp(&b.1))?;
    (furthest > FAR_OUT * usual).then_some(index)
}
