//! Further rows of a header, which give each column's unit or type.

use super::number::is_number;
use super::options::TableArgs;
use super::sheet::Sheet;

const MOST_ROWS: usize = 3;
/// The rows that show which columns are numeric.
const SAMPLE_ROWS: usize = 200;

/// How many of the first rows have no number in any numeric column, and no class that another row has.
pub fn rows(sheet: &Sheet<'_>, label: usize, args: &TableArgs) -> usize {
    let is_numeric = |&column: &usize| {
        let cells = (MOST_ROWS..sheet.rows())
            .take(SAMPLE_ROWS)
            .map(|row| sheet.cell(row, column));
        let mut present = cells.filter(|cell| !args.is_missing(cell)).peekable();
        present.peek().is_some() && present.all(is_number)
    };
    let numeric = Vec::from_iter((0..sheet.names.len()).filter(is_numeric));
    let cells = |row: usize| numeric.iter().map(move |&column| sheet.cell(row, column));
    let has_no_class = |row: usize| {
        let class = sheet.cell(row, label);
        args.is_missing(class)
            || (MOST_ROWS..sheet.rows()).all(|other| sheet.cell(other, label) != class)
    };
    let count = (0..MOST_ROWS.min(sheet.rows()))
        .take_while(|&row| !cells(row).any(is_number) && has_no_class(row))
        .count();
    let is_word = |cell: &str| !args.is_missing(cell) && cell.contains(char::is_alphabetic);
    if (0..count).flat_map(cells).any(is_word) {
        count
    } else {
        0
    }
}
