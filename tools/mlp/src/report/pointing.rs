//! Labels that appear while the pointer is on a curve. They need no script.

use super::escape;

pub const STYLE: &str = ".mark{opacity:0}.mark:hover{opacity:1}\
.mark polyline{fill:none;stroke:transparent;stroke-width:9;stroke-linecap:round;pointer-events:stroke}\
.mark circle,.mark text{pointer-events:none}\
.mark text{font:600 14px sans-serif;stroke:#fff;stroke-width:6;stroke-linejoin:round;paint-order:stroke}";

/// The most in a chart, and on one curve.
const MARKS: [usize; 2] = [2000, 200];

pub struct Mark {
    pub pixel: (i32, i32),
    pub name: String,
    pub value: String,
}

/// Each point answers for its curve halfway to its neighbours.
pub fn layer(curves: &[Vec<Mark>], width: u32) -> String {
    let most = (MARKS[0] / curves.len().max(1)).clamp(2, MARKS[1]);
    let mut svg = String::new();
    for curve in curves {
        let stride = curve.len().div_ceil(most).max(1);
        let is_shown = |(index, _): &(usize, _)| index % stride == 0 || index + 1 == curve.len();
        let shown = Vec::from_iter(
            curve
                .iter()
                .enumerate()
                .filter(is_shown)
                .map(|(_, mark)| mark),
        );
        for (
            index,
            Mark {
                pixel: (x, y),
                name,
                value,
            },
        ) in shown.iter().enumerate()
        {
            let halfway = |other: usize| {
                let (other_x, other_y) = shown[other.min(shown.len() - 1)].pixel;
                format!("{},{}", (x + other_x) / 2, (y + other_y) / 2)
            };
            let (before, after) = (halfway(index.saturating_sub(1)), halfway(index + 1));
            let anchor = if 2 * x > width as i32 { "end" } else { "start" };
            svg += &format!(
                "<g class=\"mark\" text-anchor=\"{anchor}\"><polyline points=\"{before} {x},{y} {after}\"/>\
                 <circle cx=\"{x}\" cy=\"{y}\" r=\"4\"/><text x=\"{x}\" y=\"{}\">{}</text>\
                 <text x=\"{x}\" y=\"{}\">{}</text></g>\n",
                y - 28,
                escape(name),
                y - 11,
                escape(value),
            );
        }
    }
    svg
}
