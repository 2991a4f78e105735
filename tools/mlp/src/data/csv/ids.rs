//! Tells a column that numbers the rows from one that measures something.

use std::collections::HashSet;

/// In a shorter table, a measurement may well rise from row to row.
const ROWS_FOR_EVIDENCE: usize = 20;
/// Row numbers are no further apart than this, even after most rows were filtered out.
const USUAL_GAP: f64 = 20.0;
/// A measurement that should repeat this often, and never does, is none. The chance is e⁻¹⁰.
const EXPECTED_REPEATS: f64 = 10.0;

/// Whole numbers that all differ.
pub struct Distinct {
    sorted: Vec<f64>,
    /// Whether they rise from row to row, or fall.
    pub is_in_order: bool,
    is_complete: bool,
}

impl Distinct {
    /// A few may be missing, as in a row of totals.
    pub fn of(values: &[f64]) -> Option<Self> {
        let (present, mut seen) = (
            values.iter().copied().filter(|value| !value.is_nan()),
            HashSet::new(),
        );
        if !present
            .clone()
            .all(|value| value.fract() == 0.0 && seen.insert(value.to_bits()))
        {
            return None;
        }
        let mut sorted = Vec::from_iter(present);
        let is_in_order = sorted.is_sorted() || sorted.iter().rev().is_sorted();
        let is_complete = sorted.len() == values.len();
        sorted.sort_by(f64::total_cmp);
        (sorted.len() > 1 && 10 * sorted.len() >= 9 * values.len()).then_some(Self {
            sorted,
            is_in_order,
            is_complete,
        })
    }

    pub fn number_the_rows(&self) -> bool {
        let mut gaps = Vec::from_iter(self.sorted.windows(2).map(|pair| pair[1] - pair[0]));
        gaps.sort_by(f64::total_cmp);
        let (count, first, gap) = (self.sorted.len(), self.sorted[0], gaps[gaps.len() / 2]);
        let is_regular = gap <= USUAL_GAP || gap == gaps[0];
        let counts_from_the_start = (0.0..=gap).contains(&first);
        let range = self.sorted[count - 1] - first + 1.0;
        (self.is_in_order && is_regular && (counts_from_the_start || count >= ROWS_FOR_EVIDENCE))
            || (count as f64).powi(2) / (2.0 * range) >= EXPECTED_REPEATS
    }

    /// All that the first release left out.
    pub fn were_an_id(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        let mut words = name.split(|c: char| !c.is_alphabetic());
        self.is_complete
            && (name.is_empty() || words.any(|word| ["id", "index", "unnamed"].contains(&word)))
    }
}

/// "PassengerId" and "index" are, but "body mass index" is not.
pub fn is_named_as_id(name: &str) -> bool {
    let mut spaced = String::new();
    for letter in name.chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    let spaced = spaced.to_lowercase();
    let words = Vec::from_iter(
        spaced
            .split(|c: char| !c.is_alphabetic())
            .filter(|word| !word.is_empty()),
    );
    name.is_empty() || words.contains(&"id") || matches!(words[..], ["index" | "unnamed"])
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case::from_one(8, |i| i + 1, true)]
    #[case::from_anywhere(40, |i| 892 + i, true)]
    #[case::falling(40, |i| 900 - i, true)]
    #[case::gaps(40, |i| 500 + 7 * i + i * i % 5, true)]
    #[case::hundreds(40, |i| 5000 + 100 * i, true)]
    #[case::shuffled(100, |i| i * 37 % 251, true)]
    #[case::a_short_rise(12, |i| 20 + i, false)]
    #[case::sorted_prices(40, |i| 9000 + 37 * i * i, false)]
    #[case::prices(100, |i| i * 7919 % 100_003, false)]
    #[case::repeats(40, |i| i / 2, false)]
    fn numbers_of_rows_are_told_from_measurements(
        #[case] rows: u32,
        #[case] value: fn(u32) -> u32,
        #[case] expected: bool,
    ) {
        let values = Vec::from_iter((0..rows).map(value).map(f64::from));
        assert_eq!(
            Distinct::of(&values).is_some_and(|values| values.number_the_rows()),
            expected
        );
    }

    #[test]
    fn names_of_ids_are_told_from_others() {
        assert!(
            [
                "",
                "ID",
                "PassengerId",
                "userID",
                "case_id",
                "Unnamed: 0",
                "Index"
            ]
            .into_iter()
            .all(is_named_as_id)
        );
        assert!(
            !["body mass index", "Humid", "LIPID", "2020"]
                .into_iter()
                .any(is_named_as_id)
        );
    }
}
