//! Numbers as spreadsheets write them.

/// Squares of anything larger could overflow while a column is standardised.
const LARGEST: f64 = 1e100;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// Whether it is one under either decimal mark.
pub fn is_number(cell: &str) -> bool {
    Decimal::BOTH
        .iter()
        .any(|decimal| decimal.parse(cell).is_some())
}

impl Decimal {
    pub const BOTH: [Self; 2] = [Self::Point, Self::Comma];

    /// Takes thousands separators, a currency or percent sign, and an accountant's parentheses.
    pub fn parse(self, cell: &str) -> Option<f64> {
        let plain = if self == Self::Point || !cell.contains('.') {
            cell.parse().ok()
        } else {
            None
        };
        plain
            .or_else(|| self.parse_decorated(cell))
            .filter(|value: &f64| value.abs() < LARGEST)
    }

    fn parse_decorated(self, cell: &str) -> Option<f64> {
        if !cell.contains(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let (mark, grouping) = match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        };
        let is_unit = |c: char| "$€£¥₹%".contains(c) || c.is_whitespace();
        let bare = cell.trim_matches(is_unit);
        let negated = bare
            .strip_prefix(['-', '−'])
            .or_else(|| bare.strip_prefix('(')?.strip_suffix(')'));
        let digits = negated.unwrap_or(bare).trim_matches(is_unit);

        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let mut groups = whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\'', '’']);
        let first = groups.next()?;
        let may_lead = (1..=3).contains(&first.len()) && !first.starts_with('0');
        let mut text = first.to_owned();
        for group in groups {
            (may_lead && group.len() == 3).then(|| text.push_str(group))?;
        }
        let value: f64 = format!("{text}.{fraction}").parse().ok()?;
        let value = if cell.ends_with('%') {
            value / 100.0
        } else {
            value
        };
        Some(if negated.is_some() { -value } else { value })
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::Decimal;

    #[rstest]
    #[case("-12", Some(-12.0), Some(-12.0))]
    #[case("1.5", Some(1.5), None)]
    #[case("1,5E-01", None, Some(0.15))]
    #[case("1.234", Some(1.234), Some(1234.0))]
    #[case("0.234", Some(0.234), None)]
    #[case("1,234.5", Some(1234.5), None)]
    #[case("−1 234,5 €", None, Some(-1234.5))]
    #[case("($2.50)", Some(-2.5), None)]
    #[case("50%", Some(0.5), Some(0.5))]
    #[case("inf", None, None)]
    #[case("5more", None, None)]
    #[case("01.02.2024", None, None)]
    #[case("2024-01-02", None, None)]
    fn a_cell_reads_as_each_convention_has_it(
        #[case] cell: &str,
        #[case] point: Option<f64>,
        #[case] comma: Option<f64>,
    ) {
        assert_eq!(
            Decimal::BOTH.map(|decimal| decimal.parse(cell)),
            [point, comma]
        );
    }
}
