//! Tells a column of amounts in one unit from codes and categories that have digits in them.

use std::collections::HashSet;

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use super::amount::Amount;
use super::cells::Cells;
use super::columns::{FEW_STEPS, are_too_many};
use super::number::{Decimal, is_number};

/// More units than this in one column are words, as in addresses.
const MOST_UNITS: usize = 4;
/// They follow a number in ranks, times and dates.
const NO_UNITS: [&str; 18] = [
    "st", "nd", "rd", "th", "am", "pm", "jan", "feb", "Mar", "apr", "May", "jun", "jul", "aug",
    "sep", "oct", "nov", "dec",
];

/// How the amounts of a column are written.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Notation {
    /// Empty for bare numbers.
    pub unit: String,
    pub in_fours: bool,
}

impl Notation {
    /// `None` for a cell in another unit.
    pub fn parse(&self, decimal: Decimal, cell: &str) -> Option<f64> {
        let bare = cell.parse().ok().and_then(|_: f64| decimal.parse(cell));
        bare.or_else(|| match Amount::of(cell) {
            Some(amount) if ["", &self.unit].contains(&amount.unit.name().as_str()) => amount
                .value(decimal, self.in_fours)
                .or_else(|| decimal.parse(cell)),
            Some(_) => None,
            None => decimal.parse(cell),
        })
    }
}

/// The cells of a column that are in one unit.
struct Share<'a> {
    name: String,
    row: usize,
    first: Amount<'a>,
    count: usize,
}

/// `None` unless the column is mostly amounts, in at most one unit. Amounts in several are an error.
pub fn notation(cells: Cells<'_>) -> Result<Option<Notation>> {
    let (mut shares, mut distinct) = (Vec::<Share<'_>>::new(), HashSet::new());
    let (mut count, mut others, mut in_fours, mut has_marks, mut are_signs) =
        (0, 0, false, false, true);
    // Most columns are plain numbers, which need no more than this.
    if cells.present().all(|(_, cell)| cell.parse::<f64>().is_ok()) {
        return Ok(None);
    }
    for (row, cell) in cells.present() {
        let is_a_number = |amount: &Amount<'_>| {
            Decimal::BOTH
                .iter()
                .any(|&decimal| amount.value(decimal, amount.is_in_fours()).is_some())
        };
        let Some(amount) = Amount::of(cell).filter(is_a_number) else {
            others += 1;
            continue;
        };
        count += 1;
        in_fours |= amount.is_in_fours();
        has_marks |= !amount.digits.bytes().all(|byte| byte.is_ascii_digit());
        are_signs &= amount.digits.is_empty() || is_number(cell);
        distinct.insert(cell);
        // A bare zero goes with any unit.
        let name = amount.unit.name();
        if name.is_empty() && cell.parse() == Ok(0.0) {
            continue;
        }
        match shares.iter().position(|share| share.name == name) {
            Some(index) => shares[index].count += 1,
            None if shares.len() > MOST_UNITS => return Ok(None),
            None => shares.push(Share {
                name,
                row,
                first: amount,
                count: 1,
            }),
        }
    }
    if count <= others {
        return Ok(None);
    }

    let would_be_dropped = are_too_many(distinct.len(), count);
    let is_varied = would_be_dropped || distinct.len() > FEW_STEPS;
    let is_a_unit = |share: &Share<'_>| match share.first.unit {
        unit if unit.is_currency() || are_signs => true,
        _ if NO_UNITS.contains(&share.name.as_str()) => false,
        // Letters before a number are mostly a code, so those need two signs of a measurement.
        unit if !unit.before.is_empty() => {
            unit.before == "%"
                || [unit.is_spaced, has_marks, would_be_dropped]
                    .iter()
                    .filter(|sign| **sign)
                    .count()
                    >= 2
        }
        _ => true,
    };
    // Seats and flats, such as 12A, have capitals straight after a whole number.
    let is_surely_a_unit = |share: &Share<'_>| {
        let unit = share.first.unit;
        is_a_unit(share)
            && (unit.is_spaced
                || has_marks
                || unit.is_currency()
                || !unit.after.contains(char::is_uppercase))
    };
    let bare = shares.extract_if(.., |share| share.name.is_empty()).next();
    let shared = |unit: &str| {
        Ok(Some(Notation {
            unit: unit.to_owned(),
            in_fours,
        }))
    };
    let [first, second] = match (&shares[..], &bare) {
        ([], _) => return shared(""),
        ([only], _) if are_signs => return shared(&only.name),
        ([only], _) if !is_a_unit(only) || (others > 0 && !is_varied) => return Ok(None),
        ([only], Some(bare)) if bare.count > only.count => return Ok(None),
        ([only], Some(bare)) if !only.first.unit.is_currency() => [only, bare],
        ([only], _) => return shared(&only.name),
        ([first, second, ..], _) => [first, second],
    };
    if are_signs || (is_varied && shares.iter().all(is_surely_a_unit)) {
        bail!(
            "{} and {} are not in the same unit; convert them, or give the column to --categorical or --ignore",
            cells.place(first.row),
            cells.place(second.row)
        );
    }
    Ok(None)
}
