//! Tells a cell of several lines from a quote that was never closed.

/// Whether each quoted cell of a record's text ends where its quotes do.
pub fn are_closed(record: &str, delimiter: char) -> bool {
    let ends_cell = |c: char| c == delimiter || c == '\n';
    let mut rest = record;
    loop {
        if let Some(quoted) = rest.strip_prefix('"') {
            let Some(after) = after_closing(quoted) else {
                return false;
            };
            rest = after.trim_start_matches(|c: char| c == ' ' && c != delimiter);
            if !rest.is_empty() && !rest.starts_with(ends_cell) {
                return false;
            }
        }
        match rest.split_once(ends_cell) {
            Some((_, next)) => rest = next,
            None => return true,
        }
    }
}

/// Two quotes in a row stand for one.
fn after_closing(mut quoted: &str) -> Option<&str> {
    loop {
        let after = quoted.split_once('"')?.1;
        match after.strip_prefix('"') {
            Some(rest) => quoted = rest,
            None => return Some(after),
        }
    }
}
