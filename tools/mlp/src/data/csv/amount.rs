//! A number with a currency or a unit, such as `R$ 8.934,00` or `50 kg`.

use super::number::Decimal;

const DASHES: [&str; 5] = ["-", "--", "–", "—", "−"];
const SEPARATORS: [char; 7] = [' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '’', '٬'];
const LONGEST_UNIT: usize = 16;
/// Those that are written before the number in letters, besides the three capitals of ISO 4217.
const CURRENCIES: [&str; 20] = [
    "rs", "rp", "rm", "r", "kr", "fr", "sfr", "zł", "kč", "ft", "ksh", "s/", "bs", "tk", "dh",
    "lei", "ks", "лв", "руб", "грн",
];

/// What stands before and after a number.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Unit<'a> {
    pub before: &'a str,
    pub after: &'a str,
    /// Whether a space divides it from the number.
    pub is_spaced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Amount<'a> {
    /// With their separators. Empty for an accountant's zero, which is a dash beside a currency.
    pub digits: &'a str,
    pub unit: Unit<'a>,
    is_negative: bool,
}

pub fn is_dash(cell: &str) -> bool {
    DASHES.contains(&cell)
}

fn is_currency_sign(c: char) -> bool {
    matches!(c, '$' | '¢'..='¥' | '֏' | '؋' | '৳' | '฿' | '៛' | '₠'..='⃀' | '﷼' | '＄' | '￠' | '￡' | '￥' | '￦')
}

impl Unit<'_> {
    /// The same for two ways to write it. A leading M stays, being a billion times m, and so does the B of bytes.
    pub fn name(self) -> String {
        let text = format!("{}{}", self.before, self.after).replace([' ', '.'], "");
        let is_mega = text.len() > 1 && text.starts_with('M') && !self.is_currency();
        let mut name = text.to_lowercase();
        if name.len() > 2 && name.ends_with('s') {
            name.pop();
        }
        if matches!(
            text.as_bytes(),
            [b'k' | b'K' | b'M' | b'G' | b'T', b'B', ..]
        ) && !self.is_currency()
        {
            name = name.replacen('b', "B", 1);
        }
        if is_mega {
            name.replacen('m', "M", 1)
        } else {
            name
        }
    }

    pub fn is_currency(self) -> bool {
        [self.before, self.after].into_iter().any(|text| {
            let is_a_code =
                self.is_spaced && text.len() == 3 && text.bytes().all(|c| c.is_ascii_uppercase());
            let is_known = CURRENCIES.contains(&text.trim_end_matches('.').to_lowercase().as_str());
            // "R5" is more often a code than five rand.
            text.contains(is_currency_sign)
                || is_a_code
                || (is_known && (self.is_spaced || text.len() > 1))
        })
    }
}

impl<'a> Amount<'a> {
    pub fn of(cell: &'a str) -> Option<Self> {
        let Some(first) = cell.find(|c: char| c.is_ascii_digit()) else {
            return Self::zero(cell);
        };
        // ".5 kg" has a decimal mark, and "Rs.5" has not.
        let start = match cell[..first].strip_suffix(['.', ',']) {
            Some(before) if !before.ends_with(char::is_alphabetic) => first - 1,
            _ => first,
        };
        let rest = &cell[start..];
        let is_inside = |(index, c): (usize, char)| {
            let is_exponent = |at: usize| {
                rest[at..].starts_with(['e', 'E'])
                    && rest[at + 1..]
                        .trim_start_matches(['+', '-'])
                        .starts_with(|c: char| c.is_ascii_digit())
            };
            match c {
                '0'..='9' | '.' | ',' => true,
                'e' | 'E' => is_exponent(index),
                '+' | '-' => rest[..index].ends_with(['e', 'E']),
                _ => SEPARATORS.contains(&c),
            }
        };
        let end = rest
            .char_indices()
            .find(|&pair| !is_inside(pair))
            .map_or(rest.len(), |(end, _)| end);
        let digits = rest[..end].trim_end_matches(|c: char| !c.is_ascii_digit());
        let (before, after) = (&cell[..start], &rest[digits.len()..]);
        // "50,-" and "500/-" say that there are no cents.
        let after = [",-", ".-", ",–", ".–", "/-"]
            .iter()
            .find_map(|mark| after.strip_prefix(mark))
            .unwrap_or(after);

        let is_bracketed = before.contains('(') && after.contains(')');
        let minuses = before.matches(['-', '−']).count();
        let [bare_before, bare_after] = [(before, &['(', '-', '−', '+'][..]), (after, &[')'][..])]
            .map(|(text, marks)| {
                text.trim_matches(|c: char| c.is_whitespace() || marks.contains(&c))
            });
        let is_spaced = (!bare_before.is_empty() && before.ends_with(char::is_whitespace))
            || (!bare_after.is_empty() && after.starts_with(char::is_whitespace));
        let unit = Unit {
            before: bare_before,
            after: bare_after,
            is_spaced,
        };
        // In "A-12" the dash belongs to a code.
        let is_a_code =
            before.ends_with('-') && before.trim_end_matches('-').ends_with(char::is_alphabetic);
        let is_sound = minuses + usize::from(is_bracketed) <= 1
            && is_bracketed == (before.contains('(') || after.contains(')'))
            && !is_a_code
            && is_unit(bare_before)
            && is_unit(
                bare_after
                    .strip_suffix(['2', '3'])
                    .filter(|base| base.ends_with(['m', 't']))
                    .unwrap_or(bare_after),
            );
        is_sound.then_some(Self {
            digits,
            unit,
            is_negative: is_bracketed || minuses == 1,
        })
    }

    fn zero(cell: &'a str) -> Option<Self> {
        let sign = cell.trim_matches(|c: char| c.is_whitespace() || "-–—−".contains(c));
        let unit = Unit {
            before: sign,
            after: "",
            is_spaced: true,
        };
        let dash = cell.replacen(sign, "", 1);
        (is_dash(dash.trim()) && unit.is_currency()).then_some(Self {
            digits: "",
            unit,
            is_negative: false,
        })
    }

    /// Whether its digits can only be grouped by fours, as in China and Japan.
    pub fn is_in_fours(self) -> bool {
        let mut groups = self
            .digits
            .split('.')
            .next()
            .unwrap_or_default()
            .split(',')
            .skip(1);
        let (count, has_fraction) = (groups.clone().count(), self.digits.contains('.'));
        count + usize::from(has_fraction) > 1 && count > 0 && groups.all(|group| group.len() == 4)
    }

    /// `in_fours` says whether its column groups digits so.
    pub fn value(self, decimal: Decimal, in_fours: bool) -> Option<f64> {
        if self.digits.is_empty() {
            return Some(0.0);
        }
        let digits = self.digits.replace(['\u{2009}', '٬'], " ");
        let (whole, fraction) = digits.split_at(digits.find('.').unwrap_or(digits.len()));
        let lengths = Vec::from_iter(whole.split(',').map(str::len));
        let is_grouped = match lengths[..] {
            _ if decimal == Decimal::Comma || whole.starts_with('0') => false,
            [1..=4, ref rest @ ..] if in_fours => rest.iter().all(|&len| len == 4),
            // Lakhs and crores
            [1..=3, ref middle @ .., 3] => middle.iter().all(|len| (2..=3).contains(len)),
            _ => false,
        };
        let value = match is_grouped {
            true => decimal.parse(&(whole.replace(',', "") + fraction))?,
            false => decimal.parse(&digits)?,
        };
        let value = if [self.unit.before, self.unit.after].contains(&"%") {
            value / 100.0
        } else {
            value
        };
        Some(if self.is_negative { -value } else { value })
    }
}

fn is_unit(text: &str) -> bool {
    let is_sign = |c: char| c.is_alphabetic() || is_currency_sign(c) || "%‰°℃℉′″\"".contains(c);
    text.is_empty()
        || (text.chars().count() <= LONGEST_UNIT
            && text.starts_with(|c| is_sign(c) || c == '/')
            && text.chars().all(|c| is_sign(c) || " ./·²³".contains(c)))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case("R$ 8.934,00", "r$", None, Some(8934.0))]
    #[case("7 984,50 zł", "zł", None, Some(7984.5))]
    #[case("₹17,69,210", "₹", Some(1_769_210.0), None)]
    #[case("Rs.1,00,00,000.50/-", "rs", Some(10_000_000.5), None)]
    #[case("CHF 1’250.–", "chf", Some(1250.0), Some(1250.0))]
    #[case("1,2345,6789円", "円", Some(123_456_789.0), None)]
    #[case("$-", "$", Some(0.0), Some(0.0))]
    #[case("- €", "€", Some(0.0), Some(0.0))]
    #[case("US$ (12.5)", "us$", Some(-12.5), None)]
    #[case("−3,5 °C", "°c", None, Some(-3.5))]
    #[case(".5 Lbs", "lb", Some(0.5), None)]
    #[case("1.5e-3 m2", "m2", Some(0.0015), None)]
    #[case("3 eV", "ev", Some(3.0), Some(3.0))]
    #[case("5MW", "Mw", Some(5.0), Some(5.0))]
    #[case("%40", "%", Some(0.4), Some(0.4))]
    fn an_amount_has_its_unit_and_its_value(
        #[case] cell: &str,
        #[case] unit: &str,
        #[case] point: Option<f64>,
        #[case] comma: Option<f64>,
    ) {
        let amount = Amount::of(cell).unwrap();
        assert_eq!(amount.unit.name(), unit);
        assert_eq!(
            Decimal::BOTH.map(|decimal| amount.value(decimal, amount.is_in_fours())),
            [point, comma]
        );
    }

    #[rstest]
    fn other_text_has_no_value(
        #[values(
            "3+",
            "-",
            "<5 kg",
            "2024-01-02",
            "10:30",
            "5'11\"",
            "A-12",
            "5-10 kg",
            "(5",
            "--5",
            "12 kg 300 g",
            "abc"
        )]
        cell: &str,
    ) {
        let value = |decimal| Amount::of(cell)?.value(decimal, false);
        assert_eq!(Decimal::BOTH.map(value), [None; 2]);
    }
}
