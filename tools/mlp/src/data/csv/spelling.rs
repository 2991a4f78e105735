//! Tells when two texts are the same word.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

/// Without its letter case, its Unicode form and the width of its spaces.
pub fn plain(text: &str) -> String {
    // Upper case first, which makes one of ß and ss, and of both small sigmas.
    let folded = String::from_iter(text.nfkd()).to_uppercase().to_lowercase();
    Vec::from_iter(folded.split_whitespace()).join(" ")
}

/// Names are also the same however their words are spaced.
pub fn same_name(a: &str, b: &str) -> bool {
    let joined = |name| plain(name).replace([' ', '_'], "");
    joined(a) == joined(b)
}

/// Gives each value the spelling that it first had.
#[derive(Default)]
pub struct Spellings<'a> {
    of_cell: HashMap<&'a str, &'a str>,
    of_plain: HashMap<String, &'a str>,
    /// The first two that were made one.
    pub example: Option<[&'a str; 2]>,
}

impl<'a> Spellings<'a> {
    pub fn first(&mut self, cell: &'a str) -> &'a str {
        self.of_cell.entry(cell).or_insert_with(|| {
            let first = *self.of_plain.entry(plain(cell)).or_insert(cell);
            if first != cell {
                self.example.get_or_insert([first, cell]);
            }
            first
        })
    }
}
