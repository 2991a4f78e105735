//! Turns the columns of a table into a network's inputs.

use std::collections::HashMap;

use super::{Dataset, Examples, Inputs};
use crate::book;
use crate::random::{self, Purpose};

const TRAINING_PERCENT: usize = 70;
/// The network's sums of anything larger could overflow.
const LARGEST_INPUT: f64 = 1e30;

pub enum Column {
    /// A missing value is NaN.
    Numeric(Vec<f64>),
    Categorical(Categories),
}

/// A column of text, with each distinct value numbered in order of appearance.
#[derive(Default)]
pub struct Categories {
    numbers: HashMap<String, u32>,
    codes: Vec<u32>,
}

impl Categories {
    pub fn push(&mut self, value: &str) {
        let code = self.numbers.get(value).copied().unwrap_or_else(|| {
            let next = self.numbers.len() as u32;
            self.numbers.insert(value.to_owned(), next);
            next
        });
        self.codes.push(code);
    }

    /// The distinct values, in order of appearance.
    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.numbers.keys().map(String::as_str).collect();
        names.sort_by_key(|name| self.numbers[*name]);
        names
    }

    /// The number of each row's value.
    pub fn codes(&self) -> &[u32] {
        &self.codes
    }

    /// How many rows have each value.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.distinct()];
        self.codes
            .iter()
            .for_each(|&code| counts[code as usize] += 1);
        counts
    }

    pub fn distinct(&self) -> usize {
        self.numbers.len()
    }
}

/// Splits the rows by one fixed shuffle. Numbers are standardised by the training rows, whose
/// mean stands in for a missing one. Categories become one input each.
pub fn encode(title: String, columns: &[Column], labels: &Categories) -> Dataset {
    let [train, test] = &split(labels.codes.len());

    let examples = |rows: &[usize]| {
        let per_row = columns.len();
        let mut entries = vec![(0, 0.0); rows.len() * per_row];
        let mut width = 0;
        for (index, column) in columns.iter().enumerate() {
            let cells = entries[index..].iter_mut().step_by(per_row).zip(rows);
            match column {
                Column::Numeric(values) => {
                    let scaling = scaling_by(values, train);
                    for (cell, &row) in cells {
                        *cell = (width, scaling.input(values[row]));
                    }
                    width += 1;
                }
                Column::Categorical(categories) => {
                    for (cell, &row) in cells {
                        *cell = (width + categories.codes[row], 1.0);
                    }
                    width += categories.distinct() as u32;
                }
            }
        }
        Examples {
            width: width as usize,
            inputs: Inputs::Sparse { entries, per_row },
            labels: rows.iter().map(|&row| labels.codes[row] as u16).collect(),
        }
    };
    Dataset {
        title,
        notes: Vec::new(),
        warnings: Vec::new(),
        is_users: false,
        batch_size: book::BATCH_SIZE,
        book: None,
        layout: None,
        classes: labels.distinct(),
        train: examples(train),
        test: examples(test),
    }
}

/// The training rows and the test rows.
fn split(rows: usize) -> [Vec<usize>; 2] {
    let mut train = random::permutation(rows, random::generator(0, Purpose::TestSplit, 0));
    let test = train.split_off(rows * TRAINING_PERCENT / 100);
    [train, test]
}

/// The index of a value that is too large once it is standardised by the training rows.
pub fn unscalable(values: &[f64]) -> Option<usize> {
    let scaling = scaling(values);
    values.iter().position(|&value| scaling.is_too_large(value))
}

/// How a number is standardised.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scaling {
    /// `None` if no training row has a value.
    mean: Option<f64>,
    deviation: f64,
}

impl Scaling {
    /// A missing value is NaN, and stands at the mean.
    pub fn input(self, value: f64) -> f32 {
        let scaled = self
            .mean
            .map_or(0.0, |mean| (value - mean) / self.deviation);
        if scaled.is_nan() { 0.0 } else { scaled as f32 }
    }

    pub fn is_too_large(self, value: f64) -> bool {
        self.mean
            .is_some_and(|mean| (value - mean).abs() > LARGEST_INPUT * self.deviation)
    }
}

/// That of a whole column, by its training rows.
pub fn scaling(values: &[f64]) -> Scaling {
    scaling_by(values, &split(values.len())[0])
}

fn scaling_by(values: &[f64], rows: &[usize]) -> Scaling {
    let (mean, deviation) = mean_and_deviation(values, rows);
    let mean = Some(mean).filter(|mean| !mean.is_nan());
    Scaling { mean, deviation }
}

/// The deviation of a constant column is given as 1, so that it can be divided by.
fn mean_and_deviation(values: &[f64], rows: &[usize]) -> (f64, f64) {
    let present = || {
        rows.iter()
            .map(|&row| values[row])
            .filter(|value| !value.is_nan())
    };
    let count = present().count() as f64;
    let mean = present().sum::<f64>() / count;
    let variance = present().map(|value| (value - mean).powi(2)).sum::<f64>() / count;
    // The mean of equal values can be a rounding error away from them.
    let varies = present().min_by(f64::total_cmp) != present().max_by(f64::total_cmp);
    (mean, if varies { variance.sqrt() } else { 1.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scaling_sees_only_the_training_rows_that_have_a_value() {
        let values = [1.0, f64::NAN, 5.0, 1000.0];
        assert_eq!(mean_and_deviation(&values, &[0, 1, 2]), (3.0, 2.0));
        assert_eq!(mean_and_deviation(&[0.1; 3], &[0, 1, 2]).1, 1.0);
    }
}
