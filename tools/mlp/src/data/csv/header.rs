//! Finds a table's delimiter and its header, from its first records.

use std::cmp::Reverse;
use std::collections::HashSet;

use anyhow::{Context, Result, ensure};
use csv::{Reader, ReaderBuilder, StringRecord};

use super::number;
use super::options::TableArgs;
use super::spelling::same_name;

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_RECORDS: usize = 200;
/// Among so few words, that of the first row would come again if it were a value.
const FEW_WORDS: usize = 10;
const MAX_COLUMNS: usize = 5_000;

pub struct Header {
    pub delimiter: u8,
    /// Where it starts in the text.
    pub offset: usize,
    pub names: Vec<String>,
    /// The first rows below it, without its repeats.
    sample: Vec<StringRecord>,
}

pub fn reader(text: &str, delimiter: u8) -> Reader<&[u8]> {
    ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

/// A cell without the spaces around it, and without quotes that follow a space.
pub fn clean(cell: &str) -> &str {
    let trimmed = cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
    });
    let unquoted = trimmed
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    unquoted
        .filter(|_| cell.starts_with(' '))
        .unwrap_or(trimmed)
}

pub fn offset(record: &StringRecord) -> usize {
    record
        .position()
        .map_or(0, |position| position.byte() as usize)
}

/// The header that has the label; failing that, the likeliest one, so that its names can be shown.
pub fn find(text: &str, label: &str) -> Result<Header> {
    let headers = DELIMITERS
        .into_iter()
        .filter_map(|delimiter| under(delimiter, text, label));
    let best = headers.max_by_key(|header| {
        let has_label = has(&header.names, label);
        // Commas are the only delimiters that also occur within numbers.
        let is_surer =
            !has_label && header.delimiter != b',' && header.has_rows_of(header.names.len());
        (
            has_label,
            Reverse(header.offset),
            is_surer,
            header.names.len(),
        )
    });
    // Spaces occur in any text, so they are the last resort.
    let spaced = || {
        under(b' ', text, label).filter(|header| {
            header.has_rows_of(header.names.len()) || header.lacks_a_name_for_the_rows()
        })
    };
    let header = match best {
        Some(best) if has(&best.names, label) => best,
        Some(best) => spaced().filter(|header| has(&header.names, label) && header.offset < best.offset).unwrap_or(best),
        None => spaced().context("it has no header of two or more columns, divided by commas, semicolons, tabs, bars or single spaces")?,
    };
    let count = header.names.len();
    ensure!(
        count <= MAX_COLUMNS,
        "it has {count} columns, over the limit of {MAX_COLUMNS}"
    );
    Ok(header)
}

/// That of a text in which each line is one cell.
pub fn of_one_column(text: &str) -> Header {
    /// ASCII's unit separator, which no table has.
    const NONE: u8 = 0x1f;
    let first = reader(text, NONE)
        .into_records()
        .next()
        .and_then(Result::ok);
    Header {
        delimiter: NONE,
        offset: 0,
        names: first.as_ref().map_or_else(|| vec![String::new()], names),
        sample: Vec::new(),
    }
}

fn under(delimiter: u8, text: &str, label: &str) -> Option<Header> {
    let filled =
        |record: &StringRecord| record.iter().filter(|cell| !clean(cell).is_empty()).count();
    let records = reader(text, delimiter).into_records().map_while(Result::ok);
    let sample: Vec<StringRecord> = records
        .filter(|record| filled(record) > 0)
        .take(SAMPLE_RECORDS)
        .collect();
    let mut counts: Vec<usize> = sample.iter().map(filled).collect();
    counts.sort_unstable();
    // Titles and notes have fewer cells than a typical row. A header may leave one unnamed.
    let enough = counts.get(counts.len() / 2)?.saturating_sub(1).max(2);

    let mut candidates = sample.iter().filter(|record| filled(record) >= enough);
    let first = candidates.next()?;
    // In a narrow table a note can be as wide as that. Then a fuller row of words follows it.
    let mut later = candidates
        .filter(|record| filled(record) > filled(first))
        .take(1);
    let later = later.find(|record| has(&names(record), label) && !record.iter().any(is_number));
    // One that leaves its first columns unnamed, as for an index of several levels, still reaches as far.
    let reach = |record: &StringRecord| {
        names(record)
            .iter()
            .rposition(|name| !name.is_empty())
            .map_or(0, |last| last + 1)
    };
    let mut earlier = sample
        .iter()
        .take_while(|record| offset(record) < offset(first));
    let earlier = earlier.find(|record| has(&names(record), label) && reach(record) >= enough);
    let record = later
        .or(earlier)
        .filter(|_| !has(&names(first), label))
        .unwrap_or(first);
    let (offset, names) = (offset(record), names(record));
    let sample = sample
        .into_iter()
        .filter(|row| self::offset(row) > offset && self::names(row) != names)
        .collect();
    Some(Header {
        delimiter,
        offset,
        names,
        sample,
    })
}

impl Header {
    fn has_rows_of(&self, width: usize) -> bool {
        !self.sample.is_empty() && self.sample.iter().all(|row| row.len() == width)
    }

    fn column(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.sample
            .iter()
            .filter_map(move |row| row.get(column))
            .map(clean)
    }

    /// R starts each row with its name, and gives that column no place in the header.
    pub fn lacks_a_name_for_the_rows(&self) -> bool {
        let (width, mut seen) = (self.names.len(), HashSet::new());
        self.has_rows_of(width + 1)
            && self.column(width).any(|cell| !cell.is_empty())
            && self.column(0).all(|cell| seen.insert(cell))
    }

    /// Whether no name stands out from the cells below it.
    pub fn looks_like_data(&self, args: &TableArgs) -> bool {
        let (mut alike, mut new_words) = (0, 0);
        for (column, name) in self
            .names
            .iter()
            .enumerate()
            .filter(|(_, name)| !args.is_missing(name))
        {
            let cells = Vec::from_iter(self.column(column).filter(|cell| !args.is_missing(cell)));
            let numbers = cells.iter().filter(|cell| is_number(cell)).count();
            if cells.contains(&name.as_str()) || (is_number(name) && numbers > 0) {
                alike += 1;
            } else if 2 * numbers >= cells.len() {
                return false;
            } else if HashSet::<&&str>::from_iter(&cells).len() <= FEW_WORDS.min(cells.len() - 1) {
                new_words += 1;
            }
        }
        // Years are names, and so are the 0, 1, 2 of a table that was saved without any.
        let numbers = Vec::from_iter(
            self.names
                .iter()
                .filter_map(|name| name.parse::<i64>().ok()),
        );
        let are_counted = numbers.len() == alike
            && numbers.len() > 1
            && numbers
                .windows(2)
                .all(|pair| pair[0].checked_add(1) == Some(pair[1]));
        // Names are seldom fractions, so beside those a word may be a rare value.
        let has_fractions = self
            .names
            .iter()
            .any(|name| is_number(name) && name.contains('.'));
        alike > 1 && !are_counted && (new_words == 0 || (has_fractions && 10 * new_words <= alike))
    }
}

fn is_number(cell: &str) -> bool {
    number::is_number(clean(cell))
}

fn names(record: &StringRecord) -> Vec<String> {
    record.iter().map(|cell| clean(cell).to_owned()).collect()
}

fn has(names: &[String], label: &str) -> bool {
    names.iter().any(|name| same_name(name, label))
}
