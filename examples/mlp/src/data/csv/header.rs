//! Finds a table's delimiter and its header, from its first records.

use std::cmp::Reverse;

use anyhow::{Context, Result, ensure};
use csv::{Reader, ReaderBuilder, StringRecord};

use super::number::Decimal;

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_RECORDS: usize = 200;
const MAX_COLUMNS: usize = 5_000;

pub struct Header {
    pub delimiter: u8,
    /// Where it starts in the text.
    pub offset: usize,
    pub names: Vec<String>,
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

/// Names are the same whatever their letter case, and however their words are spaced.
pub fn same_name(a: &str, b: &str) -> bool {
    let plain = |name: &str| {
        name.to_lowercase()
            .replace(|c: char| c.is_whitespace() || c == '_', "")
    };
    plain(a) == plain(b)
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
        (
            has(&header.names, label),
            Reverse(header.offset),
            header.names.len(),
        )
    });
    let header = best.context(
        "it has no header of two or more columns, divided by commas, semicolons, tabs or bars",
    )?;
    let count = header.names.len();
    ensure!(
        count <= MAX_COLUMNS,
        "it has {count} columns, over the limit of {MAX_COLUMNS}"
    );
    Ok(header)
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
    let is_number = |cell| {
        Decimal::BOTH
            .iter()
            .any(|decimal| decimal.parse(clean(cell)).is_some())
    };
    let mut later = candidates
        .filter(|record| filled(record) > filled(first))
        .take(1);
    let later = later.find(|record| has(&names(record), label) && !record.iter().any(is_number));
    let record = later
        .filter(|_| !has(&names(first), label))
        .unwrap_or(first);
    Some(Header {
        delimiter,
        offset: offset(record),
        names: names(record),
    })
}

fn names(record: &StringRecord) -> Vec<String> {
    record.iter().map(|cell| clean(cell).to_owned()).collect()
}

fn has(names: &[String], label: &str) -> bool {
    names.iter().any(|name| same_name(name, label))
}
